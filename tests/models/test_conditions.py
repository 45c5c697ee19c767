"""Conditions, the functions that jump, and time that ends or repeats."""

import math

import numpy as np
import pytest

import epimap


def value(formula, x):
    model = {"equations": {"x": "x", "y": formula}}
    return epimap.simulate(model=model, initial={"x": x}, steps=1).series["y"][1]


def codes(result):
    return {each.code for each in result.warnings}


@pytest.mark.parametrize(
    ("formula", "right"),
    [
        ("x < 1", lambda x: x < 1),
        ("x <= 0.5", lambda x: x <= 0.5),
        ("x >= 2.5 or x == -1.5", lambda x: x in (-1.5, 2.5, 7.25)),
        ("x != 0 && !(x > 2)", lambda x: x != 0 and not x > 2),
        ("not x", lambda x: not x),
        ("if(x > 0, log(x), -1)", lambda x: math.log(x) if x > 0 else -1),
        ("if (x == 0) 5 else 1/x", lambda x: 1 / x if x else 5),
        ("floor(x) + 10*ceil(x)", lambda x: math.floor(x) + 10 * math.ceil(x)),
        ("round(x)", lambda x: math.copysign(math.floor(abs(x) + 0.5), x)),
        ("rint(x)", round),
        ("mod(x, 2) + 10*mod(x, -2)", lambda x: x % 2 + 10 * (x % -2)),
        ("3*x %% 2", lambda x: 3 * (x % 2)),
        ("sign(x)", np.sign),
        ("log10(x + 2) + log2(x + 3)", lambda x: math.log10(x + 2) + math.log2(x + 3)),
        ("tan(x) + atan(x)", lambda x: math.tan(x) + math.atan(x)),
        ("sinh(x) + pow(cosh(x), 2)", lambda x: math.sinh(x) + math.cosh(x) ** 2),
    ],
)
def test_a_formula_has_the_value_that_python_gives(formula, right):
    for x in (-1.5, 0, 0.5, 2.5, 7.25):
        assert value(formula, x) == pytest.approx(float(right(x)), rel=1e-14), x


def test_the_branch_not_taken_does_not_spoil_a_derivative():
    model = {"equations": {"x": "if(x < 3, 1 + x/2, sqrt(x - 3))"}}
    found = epimap.attractor(model=model, initial={"x": 0})
    assert found.lyapunov[0] == pytest.approx(math.log(0.5))


def sis(beta, **parameters):
    return {
        "definitions": {"n": f"({beta})*S*I"},
        "equations": {"S": "S - n + 0.2*I", "I": "0.8*I + n"},
        "infected": ["I"],
        "new_infections": {"I": "n"},
        "parameters": parameters,
    }


@pytest.mark.parametrize(
    "beta", ["if(t >= 30, 0.3, 0.9)", "0.3 + 0.6*(t < 30)", "if(t > 10 and t/2 <= day, 0.9, 0.3)"]
)
def test_a_condition_that_ends_is_a_schedule(beta):
    found = epimap.thresholds(model=sis(beta, day=15), initial={"S": 0.99, "I": 0.01})
    assert pytest.approx(1.5) == found.R0
    assert "scheduled" in codes(found)


@pytest.mark.parametrize(
    "beta",
    [
        "if(I > 0, 0.3, 0)",
        "0.3*(I != 0)",
        "if(S*I <= 0, 0, 0.3)",
        "0.3*sign(I)",
        "if(I, 0.3, 0)",
        "0.3*(I and S)",
    ],
)
def test_a_guard_against_no_infection_leaves_R0_alone(beta):
    found = epimap.thresholds(model=sis(beta), initial={"S": 0.99, "I": 0.01})
    assert (found.R0, found.outcome) == (pytest.approx(1.5), "endemic")


def test_a_flag_is_compared_exactly():
    model = sis("if(closed > 0, 0.1, 0.3)")
    model["equations"]["closed"] = "I > 0.5"
    found = epimap.thresholds(model=model, initial={"S": 0.99, "I": 0.01})
    assert pytest.approx(1.5) == found.R0
    model = {"equations": {"on": "1 - on", "x": "1 + x*if(on == 1, 0.1, 0.4)"}}
    assert min(epimap.attractor(model=model, initial={"x": 1}).lyapunov) == pytest.approx(
        math.log(0.2)
    )


def test_a_condition_through_mod_is_a_season():
    model, start = sis("if(mod(t, 7) < 5, 0.5, 0.1)"), {"S": 0.99, "I": 0.01}
    assert epimap.validate(model=model).structure.time.period == 7
    rate = (5 * math.log(1.3) + 2 * math.log(0.9)) / 7
    assert epimap.thresholds(model=model, initial=start).invasion_exponent == pytest.approx(rate)


def test_a_sweep_moves_the_day_of_a_switch():
    model = {"equations": {"x": "x + (t >= day)"}}
    axes = [{"parameter": "day", "values": [0, 2.5, 7, 20]}]
    swept = epimap.sweep(
        model=model, initial={"x": 0}, axes=axes, measures=["final"], steps=10, transient=0
    )
    assert list(swept.measures["final"]["x"]) == [10, 7, 3, 0]


def test_continuation_does_not_call_a_switch_a_smooth_bifurcation():
    model = {"equations": {"x": "r + if(x < 1, 0.5*x, 2.5 - 2*x)"}}
    found = epimap.continuation(model=model, initial={"x": 0.5}, parameter="r", start=0.1, stop=1)
    assert [(x.kind, x.value) for x in found.bifurcations] == [
        ("border_collision", pytest.approx(0.5))
    ]


def test_a_branch_ends_where_the_map_jumps():
    model = sis("if(I < 0.1, 0, b)")
    found = epimap.continuation(
        model=model, initial={"S": 0.5, "I": 0.5}, parameter="b", start=0.05, stop=0.6
    )
    (endemic,) = (each for each in found.branches if each.series["I"].max() > 0)
    assert endemic.values.min() == pytest.approx(0.2 / 0.9, rel=1e-5)
    assert "not_converged" in codes(found)


def test_a_schedule_can_join_its_points_with_straight_lines():
    schedule = {"at": [2, 6, 8], "values": [1, 3, 0], "interpolate": "linear"}
    model = {"equations": {"x": "b"}, "parameters": {"b": 1}, "schedules": {"b": schedule}}
    right = np.interp(range(12), [2, 6, 8], [1, 3, 0])
    assert epimap.simulate(model=model, steps=12).series["x"][1:] == pytest.approx(right)
