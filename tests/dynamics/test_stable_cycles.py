import math

import numpy as np
import pytest

import epimap
from tests.samples import BARRERA, LOGISTIC_MAP, RICKER, changed, plane


def periods(model, name, values, **fields):
    axes = [{"parameter": name, "values": values}]
    result = epimap.sweep(model=model, axes=axes, measures=["period"], **fields)
    return np.nan_to_num(result.measures["period"]).tolist(), result.warnings


def logistic(rates, start=0.3, **fields):
    return periods(LOGISTIC_MAP, "birth_rate", rates, initial={"T": start}, **fields)


def test_the_logistic_cascade():
    rates = [0.5, 2, 2.8, 3.2, 3.5, 3.56, 3.567, 3.83, 3.845, 3.74, 3.9]
    assert logistic(rates)[0] == [1, 1, 1, 2, 4, 8, 16, 3, 6, 5, 0]
    assert logistic(rates, max_period=4)[0] == [1, 1, 1, 2, 4, 0, 0, 3, 0, 0, 0]


@pytest.mark.parametrize(("flip", "period"), [(3, 1), (1 + math.sqrt(6), 2), (3.5440903596, 4)])
def test_slow_convergence_before_a_flip_is_no_doubled_cycle(flip, period):
    gaps = 10.0 ** -np.arange(2.5, 8)
    assert logistic(flip - gaps)[0] == [period] * len(gaps)
    after = logistic(flip + gaps)[0]
    assert set(after) <= {2 * period, 0}
    assert after[0] == 2 * period


def test_intermittency_before_a_window_is_no_cycle():
    window = 1 + math.sqrt(8)
    assert logistic(window - 10.0 ** -np.arange(4, 11))[0] == [0] * 7


def test_an_orbit_that_sits_on_an_unstable_equilibrium_has_no_period():
    found, warnings = logistic([4], start=0.75)
    assert found == [0]
    assert [warning.code for warning in warnings] == ["not_converged"]


def test_a_rare_infection_that_is_still_growing_is_no_equilibrium():
    start = {"S": 10, "I": 1e-200}
    assert periods(BARRERA, "transmission", [0.071, 0.069], initial=start)[0] == [0, 1]


def test_a_continuum_is_period_one():
    assert periods(BARRERA | {"strains": 2}, "transmission", [0.1, 1])[0] == [1, 1]


def test_a_dying_population_is_period_one():
    assert periods(changed(RICKER, death_rate=0.5), "birth_rate", [0.01, 0.3, 0.39])[0] == [1] * 3


def test_a_period_agrees_with_a_far_longer_orbit():
    quick = epimap.sweep(**plane(40, 40, measures=["period"])).measures["period"]
    long = plane(40, 40, measures=["orbit"], transient=100_000, keep=65, outputs=["S"])
    orbit = epimap.sweep(**long).measures["orbit"]["S"]
    returns = np.abs(orbit[..., 1:] / orbit[..., :1] - 1) < 1e-9
    slow = np.where(returns.any(axis=-1), returns.argmax(axis=-1) + 1, np.nan)
    claimed = ~np.isnan(quick)
    assert (quick[claimed] == slow[claimed]).all()
    assert claimed.sum() > 0.98 * (~np.isnan(slow)).sum()
