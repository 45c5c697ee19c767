import math

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epimap
from epimap.numerics.multipliers import multipliers
from tests.samples import CLOSED_SIR, HENON, RICKER, changed, codes, logistic, typed

CHAOTIC = changed(RICKER, birth_rate=170, crowding=2, death_rate=2, transmission=1.5)


def test_the_full_logistic_map_has_exponent_ln_2_and_mean_one_half():
    found = epimap.attractor(model=logistic(4), initial={"x": 0.123})
    assert (found.kind, found.period, found.dimension) == ("chaos", None, 1)
    assert found.lyapunov[0] == pytest.approx(math.log(2), abs=1e-3)
    assert found.compartments["x"].mean == pytest.approx(0.5, abs=0.01)
    assert found.steps >= 10**5


@settings(max_examples=10)
@given(st.floats(60, 170), st.floats(1, 3), st.floats(2, 8))
def test_the_exponents_sum_to_the_mean_log_determinant(b, μ, α):
    model = changed(RICKER, birth_rate=b, death_rate=μ, transmission=α)
    request = {"model": model, "initial": {"S": 5, "I": 1}, "transient": 3000, "steps": 20160}
    found, series = epimap.attractor(**request), epimap.simulate(**request).series
    if found.period:
        series = {name: np.array([x[name] for x in found.points]) for name in "SIT"}
    S, I, T = (series[name][:20160] for name in "SIT")
    # In the variables T and I the Jacobian is triangular.
    s, G = math.exp(-μ), np.exp(-α * I)
    determinants = (b * np.exp(-T) * (1 - T) + s) * s * (α * S * G - (1 - G) + math.exp(-0.1))
    assert sum(found.lyapunov) == pytest.approx(np.log(np.abs(determinants)).mean(), abs=1e-8)


def test_the_error_covers_the_published_value():
    for x in (0.1, 0.2, 0.3):
        found = epimap.attractor(model=HENON, initial={"x": x})
        assert abs(found.lyapunov[0] - 0.41922) < found.lyapunov_error[0] < 0.01


def test_a_long_cycle_keeps_its_smallest_multiplier():
    found = epimap.attractor(model=changed(HENON, a=1.0575), initial={"x": 0.1})
    assert (found.kind, found.period) == ("cycle", 32)
    assert sum(found.lyapunov) == pytest.approx(math.log(0.3), abs=1e-12)


def test_multipliers_of_a_long_product_against_mpmath():
    matrices = np.random.default_rng(3).normal(size=(60, 4, 4))
    with mpmath.workdps(120):
        product = mpmath.eye(4)
        for each in matrices:
            product = mpmath.matrix(each.tolist()) * product
        expected = sorted(map(complex, mpmath.eig(product, right=False)), key=abs, reverse=True)
    assert abs(expected[0] / expected[-1]) > 1e20
    assert multipliers(matrices)[0] == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("model", "initial", "kind", "code"),
    [
        (logistic(4), {"x": 0.75}, "undetermined", "not_converged"),
        (logistic(4), {"x": 0.5}, "undetermined", "not_converged"),
        (logistic(4.5), {"x": 0.3}, "divergent", "diverged"),
        (typed({"x": "x + 1"}), {"x": 0}, "undetermined", "not_converged"),
        (typed({"x": "1.00001*x"}), {"x": 1}, "undetermined", "not_converged"),
        (typed({"x": "x/2 + sin(t)"}), {"x": 1}, "undetermined", "work_limit"),
        (typed({"x": "sqrt(x - 2)"}), {"x": 1}, "divergent", "diverged"),
    ],
)
def test_what_is_no_attractor_is_not_called_one(model, initial, kind, code):
    found = epimap.attractor(model=model, initial=initial, steps=20000)
    assert (found.kind, found.period, codes(found)) == (kind, None, [code])


def test_a_cycle_beyond_max_period_is_named_as_such():
    found = epimap.attractor(model=logistic(3.5), initial={"x": 0.3}, max_period=3)
    assert found.kind == "undetermined"
    assert "cycle of 4 steps" in found.warnings[0].message


def test_a_long_chaotic_transient_is_waited_out():
    # Just inside the period-3 window, whose band 3·2^k orbits take long to find.
    found = epimap.attractor(model=logistic(3.82843), initial={"x": 0.3})
    assert (found.kind, found.period) == ("cycle", 3)


def test_an_invariant_circle_has_dimension_one():
    model = typed({"x": "r*x*(1 - y)", "y": "x"}, {"r": 2.01})
    found = epimap.attractor(model=model, initial={"x": 0.4, "y": 0.4})
    assert (found.kind, found.dimension, found.warnings) == ("quasiperiodic", 1, [])


def test_each_compartment_has_its_own_period():
    model = typed({"x": "3.2*x*(1 - x)", "y": "3.9*y*(1 - y)", "z": "z/2 + 1", "w": "w/2"})
    found = epimap.attractor(model=model, initial=dict.fromkeys("xyzw", 0.3))
    own = {name: (each.period, each.persists) for name, each in found.compartments.items()}
    assert own == {"x": (2, True), "y": (None, True), "z": (1, True), "w": (1, False)}


def test_an_extinct_disease_reads_as_extinct_beside_a_chaotic_host():
    found = epimap.attractor(model=changed(CHAOTIC, transmission=1), initial={"S": 10, "I": 10})
    disease = found.compartments["I"]
    assert (found.kind, disease.max, disease.period, disease.persists) == ("chaos", 0, 1, False)
    assert found.lyapunov[1] == pytest.approx(-0.3002, abs=0.01)


def test_a_strain_that_starts_absent_does_not_persist_and_makes_no_chaos():
    found = epimap.attractor(model=RICKER, initial={"S": 1})
    assert (found.kind, found.compartments["I"].persists) == ("equilibrium", False)
    assert found.lyapunov[0] > 0
    assert "could invade" in found.warnings[0].message


def test_underflow_is_not_extinction():
    # A thousand steps without transmission take the infected below the smallest double.
    pause = {"transmission": {"at": [0, 1000], "values": [0, 5]}}
    model = changed(RICKER, recovery_rate=2) | {"schedules": pause}
    assert epimap.simulate(model=model, steps=2000).series["I"][-1] == 0
    found = epimap.attractor(model=model)
    assert (found.compartments["I"].persists, codes(found)) == (True, ["underflow"])
    assert found.compartments["I"].min > 0.1


def test_a_host_that_the_disease_wipes_out_does_not_return_by_underflow():
    given = {"birth_rate": 0.15, "crowding": 1, "death_rate": 0.1, "recovery_rate": 0.1}
    given |= {"transmission": 2, "disease_death_rate": 0.5}
    model = {"recruitment": "beverton_holt", "incidence": "frequency", "parameters": given}
    found = epimap.attractor(model=model)
    assert (found.kind, found.points) == ("equilibrium", [{"S": 0, "I": 0, "T": 0}])
    T = epimap.simulate(model=model, steps=500).series["T"]
    assert found.lyapunov[0] == pytest.approx(math.log(T[-1] / T[-2]), abs=1e-3)
    axes = [{"parameter": "disease_death_rate", "values": [0.01, 0.5]}]
    swept = epimap.sweep(model=model, axes=axes, measures=["persists"], steps=20000)
    assert swept.measures["persists"]["I"].tolist() == [1, 0]


def test_a_closed_epidemic_ends_at_its_own_final_size():
    request = {"model": CLOSED_SIR, "initial": {"S": 1000, "I": 1}}
    found, last = epimap.attractor(**request), epimap.simulate(**request, steps=5000).series
    assert found.points[0] == pytest.approx({"S": last["S"][-1], "I": 0, "R": last["R"][-1]})
    assert (found.compartments["I"].persists, codes(found)) == (False, [])


def test_a_season_gives_a_cycle_of_its_length_in_phase():
    model = typed({"x": "x/2 + u"}, schedules={"u": {"cycle": [7, 0, 0]}})
    found = epimap.attractor(model=model, initial={"x": 0})
    assert (found.kind, found.period) == ("cycle", 3)
    assert sorted(each["x"] for each in found.points) == pytest.approx([2, 4, 8])
    assert found.lyapunov == pytest.approx([-math.log(2)])


def test_a_season_written_with_t_is_found():
    found = epimap.attractor(model=typed({"x": "x/2 + cos(2*pi*t/52)"}))
    assert (found.kind, found.period) == ("cycle", 52)
    amplitude = 1 / abs(np.exp(2j * np.pi / 52) - 0.5)
    assert np.std([each["x"] for each in found.points]) == pytest.approx(amplitude / 2**0.5)


def test_a_share_beside_a_large_count_keeps_its_digits():
    equations = {"N": "N + 0.1*N*(1 - N/1e8)", "i": "i + b*i*(1 - i) - 0.1*i"}
    request = {"model": typed(equations, {"b": 0.10001}), "initial": {"N": 1e8, "i": 0.01}}
    expected = pytest.approx({"N": 1e8, "i": 1 - 0.1 / 0.10001}, rel=1e-9)
    assert epimap.attractor(**request).points == [expected]
    assert expected in [each.state for each in epimap.equilibria(**request).equilibria]


@pytest.mark.parametrize("equation", ["I/(1 + I)", "I + 0.25*(1 - I)*I - 0.25*I", "I - I^3"])
def test_exactly_at_its_threshold_a_disease_dies_out(equation):
    model = typed({"I": f"p*({equation})"}, {"p": 1}, infected=["I"])
    request = {"model": model, "initial": {"I": 0.1}}
    found = epimap.attractor(**request)
    assert (found.points, found.compartments["I"].persists) == ([{"I": 0}], False)
    swept = epimap.sweep(**request, axes=[{"parameter": "p", "values": [1]}], measures=["persists"])
    assert swept.measures["persists"]["I"].tolist() == [0]


def test_an_orbit_that_passes_a_neutral_cycle_is_not_on_it():
    model = typed({"p": "p + 0.5*sin(x)", "x": "x + p + 0.5*sin(x)"})
    assert epimap.attractor(model=model, initial={"x": 3, "p": 0.1}).kind == "quasiperiodic"


def test_a_cycle_on_which_nearly_tied_strains_creep_is_not_quasiperiodic():
    model = changed(RICKER, birth_rate=60, death_rate=1, transmission_2=5 + 1e-8) | {"strains": 2}
    assert epimap.attractor(model=model, steps=20000).kind in ("undetermined", "cycle")


def test_an_output_with_a_season_of_its_own_is_followed_through_it():
    model = typed({"x": "x/2 + 1"}) | {"definitions": {"seen": "x*(1 + cos(2*pi*t/12)/2)"}}
    found = epimap.attractor(model=model, initial={"x": 1}, outputs=["x", "seen"])
    seen = found.compartments["seen"]
    assert (found.kind, found.compartments["x"].period, seen.period) == ("equilibrium", 1, 12)
    assert (seen.min, seen.mean, seen.max) == pytest.approx((1, 2, 3))
