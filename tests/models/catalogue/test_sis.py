"""The symbolic map against its formulas in 40 digits."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from mpmath import mp

import epimap
from epimap.analysis.request import ModelRequest
from epimap.dynamics.stability.jacobian import step_and_jacobian
from tests import reference
from tests.samples import BARRERA, SYSTEMS, changed, models, small_start


def linearised(model, state):
    system = ModelRequest(model=model).built.system
    after, jacobian = step_and_jacobian(system, model["parameters"], np.array([state], float))
    return after[0], jacobian[0]


@given(models(SYSTEMS))
def test_step_and_jacobian_are_exact(model):
    state = list(small_start(model).values())
    after, jacobian = linearised(model, state)
    np.testing.assert_allclose(after, np.array(reference.stepper(model)(state), float), rtol=1e-13)
    np.testing.assert_allclose(jacobian, reference.jacobian(model, state), rtol=1e-11, atol=1e-14)


@given(models())
def test_jacobian_exists_at_the_disease_free_state(model):
    state = [0.7] + [0] * model["strains"]
    expected = reference.jacobian(model, state)
    np.testing.assert_allclose(linearised(model, state)[1], expected, rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize(
    ("escape", "strains", "size"),
    list(itertools.product(["poisson", "linear", "hyperbolic"], [1, 2], [1e-250, 1e-12, 6e-6])),
)
def test_a_rare_infection_keeps_its_digits(escape, strains, size):
    model, state = BARRERA | {"escape": escape, "strains": strains}, [10] + [size] * strains
    expected = np.array(reference.full_step(model, state), float)
    np.testing.assert_allclose(linearised(model, state)[0], expected, rtol=2e-15)


@given(models(plain=True))
def test_the_total_follows_the_demographic_map(model):
    start = small_start(model)
    full = epimap.simulate(model=model, initial=start, steps=15)
    host = epimap.simulate(model=model | {"system": "demography"}, initial=start, steps=15)
    np.testing.assert_allclose(full.series["T"], host.series["T"], rtol=1e-11)


@given(models(("proportions",)))
def test_proportions_are_the_full_systems_shares(model):
    start = small_start(model | {"system": "full"})
    shares = epimap.simulate(model=model, initial=start, steps=10).series
    counts = epimap.simulate(model=model | {"system": "full"}, initial=start, steps=10).series
    for name in reference.infected_names(model):
        np.testing.assert_allclose(shares[name], counts[name] / counts["T"], rtol=1e-10)


def test_a_strains_own_value_wins_even_when_it_is_zero():
    model = changed(BARRERA, disease_death_rate=1, disease_death_rate_2=0, transmission_3=2)
    strains = epimap.thresholds(model=model | {"strains": 3}).strains
    assert [x.R0 for x in strains] == pytest.approx([reference.R0(model, i) for i in (1, 2, 3)])
    assert strains[0].R0 < strains[1].R0


@given(models(SYSTEMS))
def test_the_printed_equations_are_the_map(model):
    described, start = epimap.validate(model=model), small_start(model)
    names = {k: mp.mpf(v) for k, v in (described.parameters | start).items()}
    names |= {"exp": mp.exp, "log": mp.log}

    def value(formula):
        return eval(formula.text.replace("^", "**"), {}, names)

    for name, formula in described.definitions.items():
        names[name] = value(formula)
    printed = [float(value(formula)) for formula in described.equations.values()]
    assert printed == pytest.approx(reference.stepper(model)(list(start.values())), rel=1e-13)
