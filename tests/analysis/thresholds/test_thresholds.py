import math

import pytest
from hypothesis import assume, given
from mpmath import mp

import epimap
from tests import reference
from tests.samples import BACKWARD, BARRERA, LAWS, LOGISTIC_MAP, RICKER, changed, models

BOUNDED = tuple(law for law in LAWS if law != "geometric")
WITH_R0 = models(("full", "limiting", "proportions"), BOUNDED)


def codes(result):
    return {warning.code for warning in result.warnings}


@given(WITH_R0)
def test_R0_and_the_host_match_the_closed_forms(model):
    result = epimap.thresholds(model=model)
    expected = [reference.R0(model, i + 1) for i in range(model["strains"])]
    assert [strain.R0 for strain in result.strains] == pytest.approx(expected, rel=1e-12)
    assert pytest.approx(max(expected), rel=1e-12) == result.R0
    assert (result.R0 > 1) == (result.growth_factor > 1)
    if model["recruitment"] != "geometric":
        T = reference.host_equilibrium(model)
        slope = reference.jacobian(model | {"system": "demography"}, [T])[0][0]
        assert result.demography.equilibrium == pytest.approx(T, rel=1e-12)
        assert result.demography.stable == (abs(slope) < 1)


@given(WITH_R0)
def test_elasticities_match_differences_in_40_digits(model):
    assume("prevalence_exponent" not in model["parameters"])

    def log_R0(model):
        return mp.log(max(reference.R0(model, i + 1) for i in range(model["strains"])))

    h, here = mp.mpf(10) ** -15, log_R0(model)
    expected = {
        name: float((log_R0(changed(model, **{name: value * (1 + h)})) - here) / h)
        for name, value in model["parameters"].items()
    }
    assert epimap.thresholds(model=model).elasticities == pytest.approx(expected, abs=1e-10)


def test_tiny_rates_keep_their_digits():
    model = changed(BARRERA, death_rate=1e-13, recovery_rate=3e-12, transmission=1e-24)
    assert pytest.approx(reference.R0(model), rel=1e-14) == epimap.thresholds(model=model).R0


@given(models(("full", "limiting", "proportions"), BOUNDED, plain=True))
def test_the_outcome_is_what_a_long_orbit_shows(model):
    result = epimap.thresholds(model=model)
    sizes = sorted([1] + [strain.R0 for strain in result.strains])
    assume(result.outcome != "undetermined" and sizes[-1] > 1.01 * sizes[-2])
    series = epimap.simulate(model=model, transient=50_000, steps=0).series
    assume(series["S"].size and series["S"][0] >= 0)
    assert result.winners == [x.name for x in result.strains if series[x.name][0] > 1e-9]


@pytest.mark.parametrize(
    ("model", "regime"),
    [
        (changed(BACKWARD, birth_rate=0.5), "growth"),
        (changed(BACKWARD, birth_rate=0.02), "equilibrium"),
        (BACKWARD, "decline"),
        (changed(BARRERA, death_rate=0), "growth"),
        (changed(BARRERA, recruits=0), "extinction"),
        (changed(LOGISTIC_MAP, birth_rate=1), "extinction"),
        (changed(LOGISTIC_MAP, birth_rate=2.9), "equilibrium"),
    ],
)
def test_regimes(model, regime):
    assert epimap.thresholds(model=model).demography.regime == regime


@pytest.mark.parametrize(
    "model",
    [
        changed(BACKWARD, birth_rate=0.5) | {"system": "full", "incidence": "density"},
        changed(RICKER, birth_rate=0.2),
        changed(BARRERA, death_rate=0),
        changed(BARRERA, death_rate=0, recruits=0, recovery_rate=0),
    ],
)
def test_an_R0_that_does_not_exist_is_null_with_a_reason(model):
    result = epimap.thresholds(model=model)
    assert result.R0 is None
    assert "undefined" in codes(result)


def test_a_closed_population_takes_R0_at_its_whole_size():
    model = changed(BARRERA, death_rate=0, recruits=0, transmission=0.002)
    result = epimap.thresholds(model=model, initial={"S": 990, "I": 10})
    assert pytest.approx(0.002 * 1000 / (1 - math.exp(-1))) == result.R0
    assert result.warnings == []


def test_smith_slatkin_flips_at_the_corrected_value():
    given = {"birth_rate": 1.5, "crowding": 1, "survival_probability": 0.1}
    model = {"recruitment": "smith_slatkin", "system": "demography", "parameters": given}
    before, after = (epimap.thresholds(model=changed(model, competition=l)) for l in (5.555, 5.556))
    assert (before.demography.stable, codes(before)) == (True, set())
    assert (after.demography.stable, codes(after)) == (False, {"r0_not_decisive"})


@pytest.mark.parametrize(("gap", "outcome"), [(1e-10, "neutral"), (1e-8, "exclusion")])
def test_a_tie_is_to_nine_digits(gap, outcome):
    model = changed(BARRERA, transmission_2=1 + gap) | {"strains": 2}
    assert epimap.thresholds(model=model).outcome == outcome


def test_tied_strains_have_no_elasticity_where_they_differ():
    result = epimap.thresholds(model=changed(BARRERA, transmission_2=1) | {"strains": 2})
    assert result.elasticities["recruits"] == pytest.approx(1)
    assert result.elasticities["transmission_2"] is None
    assert "undefined" in codes(result)


@pytest.mark.parametrize(("recovery", "outcome"), [(0.239, "bistable"), (0.240, "disease_free")])
def test_bistability_ends_at_the_fold(recovery, outcome):
    model = changed(BACKWARD, recovery_probability=recovery)
    assert epimap.thresholds(model=model).outcome == outcome
