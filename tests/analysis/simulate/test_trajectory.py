import math

import numpy as np
import pytest
from hypothesis import given

import epimap
from tests import reference
from tests.samples import BARRERA, LOGISTIC_MAP, RICKER, SYSTEMS, changed, models, small_start


def steps_by_code(result):
    return {warning.code: warning.step for warning in result.warnings}


@given(models(SYSTEMS))
def test_orbits_follow_the_reference(model):
    start, step = small_start(model), reference.stepper(model)
    states = [list(start.values())]
    for _ in range(6):
        states.append(step(states[-1]))
    series = epimap.simulate(model=model, initial=start, steps=6).series
    np.testing.assert_allclose([series[name] for name in start], np.array(states, float).T, 1e-10)


def test_transient_and_every_pick_from_the_same_chaotic_orbit():
    model = changed(RICKER, birth_rate=170, death_rate=2)
    whole = epimap.simulate(model=model, steps=300_000)
    part = epimap.simulate(model=model, transient=1001, steps=298_999, every=3)
    assert part.t.tolist() == whole.t[1001::3].tolist()
    assert part.series["I"].tolist() == whole.series["I"][1001::3].tolist()


def test_the_default_start():
    T = 1 / (1 - math.exp(-0.1))

    def start(model):
        return {k: v[0] for k, v in epimap.simulate(model=model, steps=0).series.items()}

    two = {"S": 0.9 * T, "I_1": 0.005 * T, "I_2": 0.005 * T, "T": 0.91 * T}
    assert start(BARRERA | {"strains": 2}) == pytest.approx(two)
    assert start(BARRERA | {"system": "demography"}) == pytest.approx({"T": 0.91 * T})
    assert start(BARRERA | {"system": "limiting"})["I"] == pytest.approx(0.01 * T)
    assert start(changed(BARRERA, recruits=0)) == pytest.approx({"S": 0.9, "I": 0.01, "T": 0.91})


def test_outputs_pick_the_columns():
    asked = {"initial": {"S": 10, "I": 1}, "steps": 1, "outputs": ["new_infections", "recruitment"]}
    series = epimap.simulate(model=BARRERA, **asked).series
    assert list(series) == asked["outputs"]
    assert series["new_infections"][0] == pytest.approx(math.exp(-0.1) * 10 * (1 - math.exp(-1)))
    assert series["recruitment"].tolist() == [1, 1]


def test_an_ordinary_orbit_has_no_warning():
    assert epimap.simulate(model=RICKER, steps=1000).warnings == []


def test_warnings_name_their_first_step_even_when_it_is_not_reported():
    model, T, orbit = changed(LOGISTIC_MAP, birth_rate=4.5), 0.5, []
    while math.isfinite(T):
        orbit.append(T)
        T = 4.5 * T * (1 - T)
    result = epimap.simulate(model=model, initial={"T": 0.5}, steps=100)
    expected = {"negative_recruitment": 1, "negative_state": 2, "diverged": len(orbit)}
    assert steps_by_code(result) == expected
    assert result.series["T"].tolist() == orbit
    hidden = epimap.simulate(model=model, initial={"T": 0.5}, transient=50, steps=5)
    assert steps_by_code(hidden) == expected
    assert hidden.t.size == hidden.series["T"].size == 0


def test_nothing_after_the_last_step_is_warned_of():
    model = changed(LOGISTIC_MAP, birth_rate=4.5)
    assert epimap.simulate(model=model, initial={"T": 0.5}, steps=1).warnings == []


def test_a_limiting_start_above_the_population_warns():
    result = epimap.simulate(model=BARRERA | {"system": "limiting"}, initial={"I": 11}, steps=1)
    assert steps_by_code(result) == {"negative_state": 0}


def test_a_plain_extinction_reaches_0_with_no_warning():
    result = epimap.simulate(model=changed(BARRERA, transmission=0.05), steps=5000)
    last = result.series["I"].nonzero()[0][-1]
    assert 0 < result.series["I"][last] < 1e-307
    assert (last < 4000, result.warnings) == (True, [])


def test_underflow_is_reported_where_the_disease_would_come_back():
    reopening = {"transmission": {"at": [4000], "values": [1]}}
    model = changed(BARRERA, transmission=0.05) | {"schedules": reopening}
    result = epimap.simulate(model=model, steps=5000)
    step, I = steps_by_code(result)["underflow"], result.series["I"]
    assert 0 < I[step - 1] < 1e-307
    assert not I[step:].any()


def test_underflow_in_one_leap_is_reported():
    model = changed(RICKER, death_rate=None, survival_probability=0) | {"system": "demography"}
    result = epimap.simulate(model=model, initial={"T": 1000}, steps=3)
    assert steps_by_code(result) == {"underflow": 1}


def test_an_exact_zero_is_no_underflow():
    model = changed(BARRERA, transmission=0, recovery_rate=None, recovery_probability=1)
    result = epimap.simulate(model=model, steps=3)
    assert result.series["I"][1] == 0
    assert result.warnings == []
