"""The right values on models as other people type them, a kind of fault at a time."""

import math

import numpy as np
import pytest
from mpmath import mp

import epimap
from tests.samples import codes, epidemic, typed

START = {"S": 990, "I": 10}
OPEN = {"S": "0.98*S + 20 - n", "I": "0.8*I + n"}
SIR = {"S": "S - n", "I": "0.8*I + n", "R": "R + 0.2*I"}


def over(name, *values):
    return [{"parameter": name, "values": values}]


def test_a_count_is_null_where_it_grows_and_has_its_value_where_it_has_stopped():
    model = epidemic(OPEN | {"C": "C + n", "Today": "n"}, "b*S*I", parameters={"b": 5e-4})
    request = {"model": model, "initial": START | {"C": 7}}
    states = [each.state for each in epimap.equilibria(**request).equilibria]
    assert [(x["C"], x["Today"]) for x in states] == [(7, 0), (None, pytest.approx(12))]
    end = epimap.attractor(**request)
    assert (end.kind, len(end.lyapunov), end.points[0]["C"]) == ("equilibrium", 2, None)
    assert end.warnings == []
    branches = epimap.continuation(**request, parameter="b", start=1e-4, stop=5e-4)
    (point,) = branches.bifurcations
    assert (point.kind, point.value) == ("transcritical", pytest.approx(2e-4))
    swept = epimap.sweep(**request, axes=over("b", 1e-4, 5e-4), measures=["basin", "period"])
    assert swept.measures["period"].tolist() == [1, 1]
    assert [each.max["C"] is None for each in swept.attractors] == [False, True]


@pytest.mark.parametrize("form", ["csv", "npz", "png", "svg"])
def test_every_form_takes_a_count_that_has_no_value(tmp_path, form):
    model = epidemic({"C": "C + n"} | OPEN, "b*S*I", parameters={"b": 5e-4})
    request = {"model": model, "initial": START}
    results = [
        epimap.attractor(**request),
        epimap.continuation(**request, parameter="b", start=1e-4, stop=5e-4),
        epimap.sweep(**request, axes=over("b", 1e-4, 5e-4), measures=["basin"]),
        *[epimap.equilibria(**request)] * (form in ("csv", "npz")),
    ]
    for result in results:
        epimap.save(result, path := tmp_path / f"result.{form}")
        assert path.stat().st_size > 30
        assert form != "csv" or "None" not in path.read_text()


def test_an_attractor_has_the_final_size_of_an_outbreak():
    # With these steps ln S + 0.0005·R/0.2 is conserved, which gives the final size.
    model = epidemic(SIR | {"C": "C + n"}, "S*(1 - exp(-0.0005*I))")
    S = float(mp.findroot(lambda S: mp.log(S / 990) + 0.0025 * (1000 - S), 100))
    (point,) = epimap.attractor(model=model, initial=START).points
    assert point == pytest.approx({"S": S, "I": 0, "R": 1000 - S, "C": 990 - S}, rel=1e-9)


def test_a_closed_population_has_one_exponent_fewer_in_every_route():
    model = epidemic({"S": "S - n + I/4", "I": "I + n - I/4"}, "b*S*I", parameters={"b": 3e-4})
    request, multiplier = {"model": model, "initial": START}, 1 - (0.3 - 0.25)
    assert epimap.attractor(**request).lyapunov == pytest.approx([math.log(multiplier)])
    (eigenvalue,) = epimap.equilibria(**request).equilibria[1].eigenvalues
    assert eigenvalue.re == pytest.approx(multiplier)
    swept = epimap.sweep(**request, axes=over("b", 3e-4), measures=["lyapunov", "R0"]).measures
    assert (swept["lyapunov"][0], swept["R0"][0]) == pytest.approx((math.log(multiplier), 1.2))
    found = epimap.continuation(**request, parameter="b", start=1e-4, stop=2.4e-3)
    points = [(x.kind, pytest.approx(x.value)) for x in found.bifurcations]
    assert (points, found.warnings) == ([("transcritical", 2.5e-4), ("flip", 2.25e-3)], [])


@pytest.mark.parametrize(
    ("more", "later"),
    [
        ({"S": "0.99*S - n", "V": "V + 0.01*S"}, 0),
        (
            {
                "S": "0.99*S + 0.002*(S + I + R) - n",
                "I": "0.79*I + n",
                "R": "0.998*R + 0.008*(S + I) + 0.2*I",
            },
            0.1 / 0.21,
        ),
    ],
)
def test_vaccination_gives_the_threshold_at_the_start_beside_the_long_run(more, later):
    found = epimap.thresholds(model=epidemic(SIR | more), initial=START)
    assert (found.R0, found.outcome) == (pytest.approx(later), "disease_free")
    (message,) = [x.message for x in found.warnings if x.code == "depends_on_initial"]
    assert f"R0 is {2.5 if not later else 0.5 / 0.21:.6g} at the start" in message


@pytest.mark.parametrize("s", [1, 0.98])
@pytest.mark.parametrize("listed", [["I"], ["I", "c1", "c2"]])
@pytest.mark.parametrize(("b", "outcome"), [(0.3, "disease_free"), (0.8, "endemic")])
def test_the_lags_of_a_fixed_delay_carry_the_disease(s, listed, b, outcome):
    lags = {"I": f"{s}*I + n - {s * s}*c2", "c1": "n", "c2": "c1"}
    model = epidemic(OPEN | lags, f"{b}*S*I/1000") | {"infected": listed}
    request = {"model": model, "initial": START | {"c1": 10}}
    found = epimap.thresholds(**request)
    assert (found.R0, found.outcome, found.warnings) == (pytest.approx(b * (1 + s)), outcome, [])
    assert found.growth_factor == pytest.approx(np.roots([1, -b, -b * s]).max())
    last = epimap.simulate(**request, steps=5000)
    assert (last.series["I"][-1] > 1e-99, last.warnings) == (outcome == "endemic", [])


def test_infected_that_no_lag_holds_never_recover_and_the_reply_says_so():
    model = epidemic(OPEN | {"I": "I + n - c2", "c1": "n", "c2": "c1"}, "0.3*S*I/1000")
    found, end = (f(model=model, initial=START) for f in (epimap.thresholds, epimap.attractor))
    assert (found.R0, found.outcome) == (pytest.approx(0.6), "disease_free")
    assert codes(found) == codes(end) == ["depends_on_initial"]
    last = epimap.simulate(model=model, initial=START, steps=5000).series["I"][-1]
    assert end.points[0]["I"] == pytest.approx(last)


def test_an_exposed_class_left_out_of_flows_counts_in_R0_and_in_extinction():
    moves = [("S", "E", "1 - exp(-0.0005*I)"), ("E", "I", 0.5), ("I", "S", 0.25)]
    stage = [{"from": a, "to": b, "probability": p} for a, b, p in moves]
    model = {"family": "flows", "compartments": [*"SEI"], "infected": ["I"], "stages": [stage]}
    request = {"model": model, "initial": {"S": 990, "E": 10}}
    assert pytest.approx(2) == epimap.thresholds(**request).R0
    assert epimap.ensemble(**request, steps=1, runs=10, seed=1).extinct.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("a", "outcome", "winners"), [(3e-4, "exclusion", ["B"]), (7e-4, "coexistence", ["A", "B"])]
)
@pytest.mark.parametrize("rate", [0.01, 1e-14])
def test_the_winners_of_a_mutation_are_those_that_remain(a, outcome, winners, rate):
    equations = {"S": "0.98*S + 20 - a - b", "A": "0.8*A + a - m*A", "B": "0.8*B + b + m*A"}
    definitions = {"a": f"{a}*S*A", "b": "5e-4*S*B"}
    model = typed(equations, {"m": rate}, definitions=definitions, infected=["A", "B"])
    request = {"model": model, "initial": {"S": 990, "A": 10}}
    found = epimap.thresholds(**request)
    assert (found.outcome, found.winners) == (outcome, winners)
    compartments = epimap.attractor(**request).compartments
    swept = epimap.sweep(**request, axes=over("m", rate), measures=["persists"]).measures
    assert [x for x in "AB" if compartments[x].persists] == winners
    assert [x for x in "AB" if swept["persists"][x][0]] == winners


def test_typed_strains_that_tie_are_neutral():
    equations = {
        "S": "0.98*S + 20 - S*(A + 2*B)/2e3",
        "A": "0.8*A + S*A/2e3",
        "B": "0.6*B + S*B/1e3",
    }
    found = epimap.thresholds(model=typed(equations, infected=["A", "B"]), initial={"S": 1})
    assert (found.outcome, found.winners) == ("neutral", ["A", "B"])


@pytest.mark.parametrize(
    "I",
    [
        "max(0.8*I + n, 0)",
        "abs(0.8*I + n)",
        "I + n - min(0.2*I, 5)",
        "I + n - min(I, max(0, 0.2*I))",
        "max(0, I - 0.2*I) + min(S, n)",
        "I + n - I*min(0.2*I, 5)/I",
    ],
)
def test_at_a_tie_the_slope_is_on_the_side_of_the_infected(I):
    model = epidemic(OPEN | {"I": I}, "b*S*I", parameters={"b": 5e-4})
    found = epimap.thresholds(model=model, initial=START)
    assert (found.R0, found.growth_factor) == pytest.approx((2.5, 1.3))
    assert epimap.equilibria(model=model, initial=START).equilibria[
        0
    ].spectral_radius == pytest.approx(1.3)
    swept = epimap.sweep(model=model, axes=over("b", 5e-4), measures=["invasion_exponent"])
    assert swept.measures["invasion_exponent"][0] == pytest.approx(math.log(1.3))


def test_an_exponent_that_a_real_trace_contradicts_is_not_trusted():
    # Where both are 1, min takes 3·I. A real trace soon has little of W, and so dies out.
    equations = {"S": "0.98*S + 20", "I": "0.5*I + S*min(I, 2*W)/1000", "W": "0.1*I"}
    found = epimap.thresholds(model=typed(equations, infected=["I", "W"]), initial=START)
    assert found.outcome in ("undetermined", "disease_free")


@pytest.mark.parametrize(
    "chance",
    [
        "1 - exp(-1e-4*I)*exp(-5e-5*I)",
        "1 - 1/(1 + 1.5e-4*I)",
        "1 - (1 - 1e-4)^I*exp(-5e-5*I)",
        "1 - max(0, 1 - 1.5e-4*I)",
        "sqrt(1 + 3e-4*I) - 1",
        "log(2 + 3e-4*I) - log(2)",
        "(1 + I/2e4)^3 - 1",
    ],
)
def test_rounding_residue_is_no_infection(chance):
    model = epidemic(OPEN, f"S*({chance})")
    assert epimap.thresholds(model=model, initial=START).outcome == "disease_free"
    I = epimap.simulate(model=model, initial=START, steps=4000).series["I"]
    assert I[-1] / I[-2] == pytest.approx(0.95, abs=1e-5)


@pytest.mark.parametrize(("b", "outcome"), [(0.15, "disease_free"), (0.5, "endemic")])
@pytest.mark.parametrize("N", [1, 1000])
def test_the_infected_may_be_what_the_susceptible_leave_over(b, outcome, N):
    definitions = {"next": "S*exp(-b*I/N) + 0.2*I + 0.02*(N - S)"}
    model = typed(
        {"S": "next", "I": "N - next"}, {"b": b, "N": N}, definitions=definitions, infected=["I"]
    )
    request = {"model": model, "initial": {"S": 0.99 * N, "I": 0.01 * N}}
    found = epimap.thresholds(**request)
    assert (found.growth_factor, found.outcome) == (pytest.approx(0.78 + b), outcome)
    end = epimap.attractor(**request)
    assert (end.compartments["I"].persists, end.warnings) == (outcome == "endemic", [])
    assert len(epimap.equilibria(**request).equilibria) == 1 + (outcome == "endemic")


def test_a_power_below_1_leaves_the_disease_free_state_unstable():
    request = {"model": epidemic(OPEN, "1e-4*S*I^0.9"), "initial": START}
    found = epimap.thresholds(**request)
    assert (found.R0, found.invasion_exponent, found.outcome) == (None, None, "endemic")
    listed = epimap.equilibria(**request).equilibria
    assert [(x.kind, x.stability) for x in listed] == [
        ("disease_free", "unstable"),
        ("endemic", "stable"),
    ]


@pytest.mark.parametrize("steps", [50, 333, 1000])
def test_a_slow_spiral_in_unlike_units_has_the_exponent_of_its_focus(steps):
    model = epidemic({"S": "S + 100 - n", "I": "n"}, "b*S*I^0.999", parameters={"b": 1e-5})
    request = {"model": model, "initial": {"S": 1e5, "I": 90}}
    swept = epimap.sweep(**request, axes=over("b", 1e-5), measures=["lyapunov"], steps=steps)
    # The determinant at the equilibrium is the power itself.
    assert swept.measures["lyapunov"][0] == pytest.approx(math.log(0.999) / 2, rel=1e-6)


def test_over_a_long_season_every_route_has_the_multipliers_of_mpmath():
    model = epidemic(
        {"S": "0.98*S + 0.02 - n", "I": "0.88*I + n"},
        "b*(1 + 0.1*cos(2*pi*t/365))*S*I",
        parameters={"b": 1.6},
    )
    request = {"model": model, "initial": {"S": 0.08, "I": 0.15}}
    (cycle,) = [x for x in epimap.cycles(**request, period=365).cycles if x.points[0]["I"]]
    period = mp.eye(2)
    for t, point in enumerate(cycle.points):
        b, S, I = 1.6 * (1 + mp.cos(2 * mp.pi * t / 365) / 10), point["S"], point["I"]
        period = mp.matrix([[0.98 - b * I, -b * S], [b * I, 0.88 + b * S]]) * period
    rate = float(mp.log(max(map(abs, mp.eig(period)[0])))) / 365
    assert math.log(cycle.spectral_radius) / 365 == pytest.approx(rate)
    assert epimap.attractor(**request).lyapunov[0] == pytest.approx(rate)
    swept = epimap.sweep(**request, axes=over("b", 1.6), measures=["lyapunov"], steps=100)
    assert swept.measures["lyapunov"][0] == pytest.approx(rate)


@pytest.mark.parametrize("S", ["0.9999*S + 0.1 - n", "S + 0.001*S*(1 - S/1000) - n"])
def test_a_slow_host_is_taken_to_its_attractor_however_short_the_transient(S):
    model = epidemic({"S": S, "I": "0.7*I + n"}, "b*S*I")
    request = {"model": model, "initial": {"S": 1, "I": 0.001}, "transient": 0, "steps": 5}
    swept = epimap.sweep(**request, axes=over("b", 2.9e-4, 3.1e-4), measures=["invasion_exponent"])
    assert swept.measures["invasion_exponent"] == pytest.approx(np.log([0.99, 1.01]))


def test_a_host_that_starts_on_its_unstable_equilibrium_is_moved_off_it():
    model = epidemic({"S": "S + 2.2*(S + I)*(1 - (S + I)/1000) - n", "I": "0.8*I + n"}, "1e-4*S*I")
    found = epimap.thresholds(model=model, initial=START)
    assert (found.demography.period, found.outcome) == (2, "disease_free")


@pytest.mark.parametrize("x", ["-1.5*x + x^3", "-1.1*tanh(x)", "1 - 1.4*x^2", "x/2 - 1"])
def test_a_variable_that_goes_negative_still_persists(x):
    model = typed({"x": x, "y": "y/2"})
    found = epimap.attractor(model=model, initial={"x": 0.3, "y": -1}).compartments
    assert (found["x"].persists, found["y"].persists) == (True, False)


def test_a_fold_and_an_invasion_at_one_point_are_both_reported():
    model = typed({"x": "a + x - x^2", "y": "(1 + x)*y"}, {"a": 0})
    found = epimap.continuation(model=model, parameter="a", start=-0.5, stop=0.5)
    at_zero = {x.kind for x in found.bifurcations if abs(x.value) < 1e-7}
    assert "fold" in at_zero
    assert at_zero & {"transcritical", "branch"}


def flows(*stage, **fields):
    moves = [dict(zip(("from", "to", "probability"), each, strict=True)) for each in stage]
    return {
        "family": "flows",
        "compartments": [*"SIR"],
        "infected": ["I"],
        "stages": [moves],
    } | fields


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"parameters": {"p": -0.1}}, "/model/parameters/p"),
        ({"schedules": {"p": {"cycle": [0.1, 2]}}}, "/model/schedules/p"),
        ({"definitions": {"p": "3/2"}}, "/model/stages/0/0/probability"),
    ],
)
def test_a_probability_that_is_given_out_of_range_is_refused(fields, pointer):
    with pytest.raises(epimap.RequestError, match="between 0 and 1") as refusal:
        epimap.validate(model=flows(("I", "R", "p"), **fields))
    assert [each.pointer for each in refusal.value.faults] == [pointer]


def test_a_varied_probability_is_held_to_its_range():
    request = {"model": flows(("I", "R", "p")), "initial": START}
    swept = epimap.sweep(**request, axes=over("p", 0.5, 1.5), measures=["final"])
    assert swept.status.tolist() == [0, 3]
    with pytest.raises(epimap.RequestError, match="between 0 and 1"):
        epimap.continuation(**request, parameter="p", start=0.5, stop=1.5)


@pytest.mark.parametrize(("b", "warned"), [(5e-4, False), (2.5e-3, True)])
def test_a_probability_that_leaves_its_range_is_flagged_in_every_route(b, warned):
    model = flows(("S", "I", "b*I"), ("I", "S", 0.2), parameters={"b": b})
    request = {"model": model, "initial": START}
    for result in (
        epimap.simulate(**request, steps=50),
        epimap.attractor(**request),
        epimap.thresholds(**request),
        epimap.equilibria(**request),
        epimap.sweep(**request, axes=over("b", b), measures=["final"]),
    ):
        assert ("probability_out_of_range" in codes(result)) == warned


def test_exits_that_sum_to_1_in_an_equation_leave_nothing_negative():
    model = typed({"I": "I - 0.33*I - 0.56*I - 0.11*I", "R": "R + I"}, infected=["I"])
    for start in range(1, 30):
        result = epimap.simulate(model=model, initial={"I": start}, steps=3)
        assert (result.series["I"].min() >= 0, result.warnings) == (True, [])


@pytest.mark.parametrize(
    ("I", "new", "sound"),
    [
        ("0.8*I + n", "0.5*n", True),
        ("I*(0.8 + 0.5*S/(S + I))", "n", True),
        ("0.8*I + S*(1 - exp(-0.5*I/(S + I)))", "n", True),
        ("(0.8*I + n)*exp(-(S + I)/1e4)", "n*exp(-(S + I)/1e4)", True),
        ("I + n - 0.1*I - (S + I)*I/1e4", "n", True),
        ("0.8*I + n", "1.5*n", False),
        ("0.9*(I + n)", "n", False),
        ("0.8*I", "n", False),
        ("0.8*I + n", "0.5*S*I", False),
    ],
)
def test_new_infections_must_be_a_part_of_their_equation(I, new, sound):
    model = epidemic(OPEN | {"I": I}, "0.5*S*I/(S + I)") | {"new_infections": {"I": new}}
    if sound:
        assert epimap.validate(model=model).structure.carriers == ["I"]
    else:
        with pytest.raises(epimap.RequestError, match="new_infections"):
            epimap.validate(model=model)


def test_no_initial_comes_only_where_the_answer_depends_on_the_start():
    for equations, depends in ((OPEN, False), (SIR, True)):
        model = epidemic(equations)
        assert "no_initial" in codes(epimap.attractor(model=model))
        for analysis in (epimap.thresholds, epimap.equilibria):
            assert ("no_initial" in codes(analysis(model=model))) == depends


@pytest.mark.parametrize(
    ("b", "transient", "warnings"),
    [(5e-4, 0, []), (1e-5, 9000, []), (5e-4, 200, ["transient_hides_outbreak"])],
)
def test_a_sweep_warns_of_a_hidden_peak_and_of_no_plain_extinction(b, transient, warnings):
    request = {"model": epidemic(SIR, "b*S*I"), "initial": START, "axes": over("b", b)}
    assert codes(epimap.sweep(**request, measures=["max"], transient=transient)) == warnings


def test_a_sweep_warns_of_an_underflow_that_hides_a_return():
    schedules = {"b": {"at": [0, 1000], "values": [0, 2e-3]}}
    model = epidemic(OPEN | {"I": "k*I + n"}, "b*S*I", schedules=schedules)
    swept = epimap.sweep(model=model, initial=START, axes=over("k", 0.1, 0.9), measures=["final"])
    assert [x.message[:16] for x in swept.warnings if x.code == "underflow"] == ["At 1 of 2 points"]


@pytest.mark.parametrize(
    ("formula", "hint", "is_product"),
    [
        ("sqr(x)", 'Did you mean "sqrt"', False),
        ("erf(x)", "The functions are", False),
        ("r(1 - x)", "r*(...)", True),
    ],
)
def test_the_hint_for_an_unknown_function(formula, hint, is_product):
    with pytest.raises(epimap.RequestError) as refusal:
        epimap.validate(model=typed({"x": formula}, {"r": 1}))
    assert hint in str(refusal.value)
    assert ("product" in str(refusal.value)) == is_product


def test_a_host_that_gains_for_ever_has_no_R0():
    request = {"model": epidemic(OPEN | {"S": "S + 10 - n"}, "b*S*I", parameters={"b": 5e-4})}
    found = epimap.thresholds(**request, initial=START)
    assert (found.R0, found.demography.regime, found.outcome) == (None, "growth", "endemic")
    swept = epimap.sweep(**request, initial=START, axes=over("b", 5e-4), measures=["R0"])
    assert np.isnan(swept.measures["R0"]).all()
    assert [x.kind for x in epimap.equilibria(**request, initial=START).equilibria] == ["endemic"]


def test_a_variable_that_counts_the_days_is_time():
    seasonal = "0.0005*(1 + 0.2*cos(2*pi*{}/52))*S*I"
    by_day = epidemic(OPEN | {"day": "day + 1"}, seasonal.format("day"))
    ours = epimap.thresholds(model=by_day, initial=START | {"day": 13})
    theirs = epimap.thresholds(model=epidemic(OPEN, seasonal.format("t")), initial=START)
    assert (ours.R0, ours.R0_attractor) == (None, pytest.approx(theirs.R0_attractor))
    assert epimap.attractor(model=by_day, initial=START).period == 52


def test_a_season_of_no_strength_and_a_running_mean_leave_R0_alone():
    equations = OPEN | {"mean": "(mean*t + I)/(t + 1)"}
    model = epidemic(equations, "0.0005*(1 + a*cos(2*pi*t/52))*S*I", parameters={"a": 0})
    found = epimap.thresholds(model=model, initial=START)
    assert (found.R0, found.warnings) == (pytest.approx(2.5), [])


def test_a_capacity_for_treatment_keeps_its_slope_where_no_one_is_infected():
    moves = [("S", "I", "1 - exp(-0.0003*I)"), ("I", "R", "min(0.3, 5/I)"), ("I", "S", 0.1)]
    found = epimap.thresholds(model=flows(*moves, ("R", "S", 0.2)), initial=START)
    assert (found.R0, found.outcome) == (pytest.approx(0.75), "bistable")


def test_a_branch_turns_back_where_treatment_reaches_its_capacity():
    model = epidemic(OPEN | {"I": "0.9*I + n - min(0.3*I, 5)"}, "b*S*I")
    found = epimap.continuation(model=model, initial=START, parameter="b", start=1e-4, stop=1e-3)
    (kink,) = [x for x in found.bifurcations if x.kind == "border_collision"]
    assert (kink.value, kink.state["I"]) == pytest.approx((6e-4, 5 / 0.3))


def test_a_class_of_fixed_stay_holds_what_its_lags_do():
    equations = {
        "S": "S - n + r2",
        "I": "0.9*I + n",
        "R": "R + 0.1*I - r2",
        "r1": "0.1*I",
        "r2": "r1",
    }
    found = epimap.equilibria(model=epidemic(equations, "0.3*S*I"), initial={"S": 0.99, "I": 0.01})
    state = found.equilibria[1].state
    assert [state[name] for name in "SIR"] == pytest.approx([1 / 3, 5 / 9, 1 / 9])


def test_a_disease_that_kills_everyone_is_no_endemic():
    model = epidemic({"S": "S - n + 0.15*I", "I": "0.8*I + n"}, "0.5*S*I/(S + I)")
    assert epimap.thresholds(model=model, initial=START).outcome == "extinction"
    end = epimap.attractor(model=model, initial=START)
    # Two in three are infected on the way down, and a twentieth of those die in each step.
    assert end.lyapunov[0] == pytest.approx(math.log(1 - 0.05 * 2 / 3), abs=1e-3)


@pytest.mark.parametrize(
    ("x", "root"), [("x*(1 - x)", 0), ("x - x^3", 0), ("sin(x)", 0), ("x + (x - 1)^2", 1)]
)
def test_a_multiple_root_is_one_equilibrium(x, root):
    (found,) = epimap.equilibria(model=typed({"x": x}), initial={"x": 0.1}).equilibria
    assert found.state["x"] == pytest.approx(root, abs=1e-6)
    assert (found.stability, found.continuum) == ("nonhyperbolic", False)


@pytest.mark.parametrize(
    "equations",
    [
        {"I": "1 - (1 - I)*exp(-0.3*I) - 0.1*I"},
        {"S": "S*exp(-0.3*I) + 0.1*I", "I": "1 - (S*exp(-0.3*I) + 0.1*I)"},
    ],
)
def test_new_infections_may_be_a_part_of_a_remainder(equations):
    model = epidemic(equations, ("S" if "S" in equations else "(1 - I)") + "*(1 - exp(-0.3*I))")
    assert pytest.approx(3) == epimap.thresholds(model=model).R0


def test_a_floor_above_0_imports_cases_and_leaves_no_exponent():
    model = epidemic(OPEN | {"I": "max(m, 0.8*I + n)"}, parameters={"m": 1})
    assert epimap.thresholds(model=model, initial=START).invasion_exponent is None
    swept = epimap.sweep(model=model, axes=over("m", 0, 1), measures=["invasion_exponent"])
    assert swept.measures["invasion_exponent"] == pytest.approx(
        [math.log(1.3), math.nan], nan_ok=True
    )


def test_an_empty_group_adds_nothing_to_another_group_s_force():
    force = "0.5*I/(S + I) + 0.1*J/(U + J)"
    equations = {"S": "S - n + 0.2*I", "I": "0.8*I + n", "U": "U", "J": "0.8*J"}
    model = epidemic(equations, f"S*({force})") | {"infected": ["I", "J"]}
    assert epimap.simulate(model=model, initial=START, steps=1).series["I"][1] == pytest.approx(
        12.95
    )


LAGS = {"S1": "S", "S2": "S1", "I1": "I", "I2": "I1"}


@pytest.mark.parametrize("s", [1, 0.98])
@pytest.mark.parametrize(("b", "outcome"), [(3e-4, "disease_free"), (8e-4, "endemic")])
def test_a_delay_may_use_lags_of_the_state(s, b, outcome):
    equations = OPEN | LAGS | {"I": "s*I + n - s^2*b*S2*I2"}
    model = epidemic(equations, "b*S*I", parameters={"s": s, "b": b})
    found = epimap.thresholds(model=model, initial=START | {"S1": 1000, "I1": 0.01 / b})
    assert (found.R0, found.outcome) == (pytest.approx(1000 * b * (1 + s)), outcome)
    assert found.growth_factor == pytest.approx(np.roots([1, -1000 * b, -1000 * b * s]).max())
    assert found.warnings == []


def test_a_latent_period_may_use_lags_of_the_state():
    equations = OPEN | LAGS | {"E": "0.98*E + n - ripe", "I": "0.8*I + ripe"}
    definitions = {"n": "0.0005*S*I", "ripe": "0.98^2*0.0005*S2*I2"}
    model = typed(
        equations, definitions=definitions, infected=["E", "I"], new_infections={"E": "n"}
    )
    assert pytest.approx(2.5 * 0.98**2) == epimap.thresholds(model=model, initial=START).R0


def test_a_delay_s_deaths_may_be_swept_down_to_none():
    lags = {"I": "(1 - u)*I + n - (1 - u)^2*c2", "c1": "n", "c2": "c1"}
    request = {"model": epidemic(OPEN | lags, "3e-4*S*I"), "initial": START | {"c1": 10}}
    measures = ["R0", "invasion_exponent", "persists"]
    swept = epimap.sweep(**request, axes=over("u", 0, 0.02), measures=measures)
    rates = [math.log(np.roots([1, -0.3, -0.3 * s]).max()) for s in (1, 0.98)]
    assert swept.measures["R0"] == pytest.approx([0.6, 0.594])
    assert swept.measures["invasion_exponent"] == pytest.approx(rates)
    assert (swept.measures["persists"]["I"].tolist(), swept.warnings) == ([0, 0], [])


def test_new_infections_may_enter_a_carrier_that_infected_leaves_out():
    model = epidemic(OPEN | {"E": "0.5*E + n", "I": "0.8*I + 0.5*E"})
    assert pytest.approx(2.5) == epimap.thresholds(model=model | {"new_infections": {"E": "n"}}).R0
    with pytest.raises(epimap.RequestError, match="must be listed in infected"):
        epimap.validate(model=model | {"new_infections": {"S": "n"}})


def test_variants_that_mutate_into_each_other_both_remain():
    new = {"A": "0.99*a + 0.01*b", "B": "0.01*a + 0.99*b"}
    equations = {"S": "0.98*S + 20 - a - b"} | {k: f"0.8*{k} + {x}" for k, x in new.items()}
    fields = {"definitions": {"a": "3e-4*S*A", "b": "5e-4*S*B"}, "infected": [*new]}
    model = typed(equations, new_infections=new, **fields)
    assert epimap.thresholds(model=model, initial={"S": 1}).winners == ["A", "B"]


def test_a_sweep_follows_a_spiral_of_a_lifetime_or_says_that_it_could_not():
    model = epidemic({"S": "S + 40 - 4e-5*S - n", "I": "0.8*I + n"}, "b*S*I")
    request = {"model": model, "axes": over("b", 1.5e-6), "measures": ["lyapunov"]}
    swept = epimap.sweep(**request, initial={"S": 1e5, "I": 100})
    # The focus has S = 0.2/b, and the determinant 1 − 40/S + 0.2·(40/S − 4e-5).
    assert swept.measures["lyapunov"][0] == pytest.approx(math.log(1 - 3e-4 + 0.2 * 2.6e-4) / 2)
    assert swept.warnings == []
    far = epimap.sweep(**request, initial={"S": 1.4e5, "I": 1e-200})
    assert far.measures["lyapunov"][0] < 0 or codes(far) == ["not_converged"]


def test_a_sweep_says_where_an_outbreak_outruns_vaccination():
    model = epidemic(SIR | {"S": "S - n - v*S", "R": "R + 0.2*I + v*S"})
    swept = epimap.sweep(model=model, initial=START, axes=over("v", 1e-3, 0.01), measures=["R0"])
    assert (swept.measures["R0"].tolist(), codes(swept)) == ([0, 0], ["depends_on_initial"])


def test_nicholson_and_bailey_s_pair_never_crosses_the_circle():
    model = typed({"H": "r*H*exp(-P)", "P": "H*(1 - exp(-P))"})
    found = epimap.continuation(
        model=model, initial={"H": 1, "P": 1}, parameter="r", start=0.5, stop=4
    )
    assert "neimark_sacker" not in [each.kind for each in found.bifurcations]


def test_a_sweep_has_the_exact_exponent_of_a_population_that_dies_out():
    model = typed({"x": "0.5*x + a*y/1e4/(1 + x)", "y": "0.5*y + 1e4*a*x"})
    request = {"model": model, "initial": {"x": 1}, "measures": ["lyapunov"], "steps": 100}
    swept = epimap.sweep(**request, axes=over("a", 0.4, 0.45), transient=1000)
    assert swept.measures["lyapunov"] == pytest.approx(np.log([0.9, 0.95]), abs=1e-9)


@pytest.mark.parametrize(("b", "expected"), [(0.9, ["undefined"]), (0.1, [])])
def test_exponents_at_a_0_over_0_are_doubted_only_if_the_disease_went_there_too(b, expected):
    equations = {"S": "0.98*S - n + 0.2*I", "I": "0.7*I + n"}
    model = epidemic(equations, "b*S*I/(S + I)", parameters={"b": b})
    end = epimap.attractor(model=model, initial=START)
    assert (end.points, codes(end)) == ([{"S": 0, "I": 0}], expected)
