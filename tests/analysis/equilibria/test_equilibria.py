import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from scipy.optimize import root

import epimap
from epimap.analysis.request import ModelRequest
from epimap.dynamics.stability.jacobian import step_and_jacobian
from tests import reference
from tests.samples import BACKWARD, BARRERA, SYSTEMS, changed, models, variables

DEADLY_AND_MILD = changed(
    BACKWARD | {"strains": 2, "escape": "poisson"},
    birth_rate=0.2,
    survival_probability=0.9,
    recovery_probability=0.1,
    prevalence_exponent=None,
    transmission=0.5,
    transmission_1=3,
    disease_death_rate_1=1.2,
)


def kinds(result):
    return [each.kind for each in result.equilibria]


def listed_states(model):
    result = epimap.equilibria(model=model)
    model = model | {"system": result.system}
    return model, result, [[e.state[name] for name in variables(model)] for e in result.equilibria]


@given(models(SYSTEMS))
def test_each_is_fixed_and_has_the_references_eigenvalues(model):
    model, result, states = listed_states(model)
    for each, state in zip(result.equilibria, states, strict=True):
        assert reference.stepper(model)(state) == pytest.approx(state, rel=1e-10, abs=1e-300)
        if each.kind != "extinction" and min(x for x in [1, *state] if x) > 1e-30:
            expected = np.sort(np.abs(np.linalg.eigvals(reference.jacobian(model, state))))[::-1]
            moduli = [math.hypot(value.re, value.im) for value in each.eigenvalues]
            assert moduli == pytest.approx(expected, rel=1e-6, abs=1e-7)


def blind_search(model):
    """Equilibria by a general root finder from many starts, on each face of the orthant."""
    system, rng = ModelRequest(model=model).built.system, np.random.default_rng(3)
    size, first = len(system.variables), int(model["system"] == "full")
    for face in itertools.product([False, True], repeat=size - first):
        present = np.array([True] * first + list(face))

        def growth(logs, present=present):
            state = np.zeros((1, size))
            state[0, present] = np.exp(np.clip(logs, -40, 40))
            after = step_and_jacobian(system, model["parameters"], state)[0]
            return (after[0, present] / state[0, present]) - 1

        for _ in range(6 if any(face) else 0):
            found = root(growth, rng.uniform(-4, first, present.sum()), tol=1e-12)
            if np.abs(found.fun).max() < 1e-12 and np.abs(found.x).max() < 12:
                state = np.zeros(size)
                state[present] = np.exp(found.x)
                if first or state.sum() <= (reference.host_equilibrium(model) or 1):
                    yield state


@given(models(("full", "full", "limiting", "proportions"), strains=(1, 2)))
def test_a_blind_search_finds_none_that_is_not_listed(model):
    model, _, states = listed_states(model)
    for state in blind_search(model):
        assert any(np.allclose(state, listed, rtol=1e-6, atol=0) for listed in states)


@pytest.mark.parametrize(("offset", "count"), [(-1e-10, 2), (1e-10, 0)])
def test_both_equilibria_are_found_right_up_to_the_fold(offset, count):
    fold = 1 - (0.99 - 0.98 / 4) / 0.98
    result = epimap.equilibria(model=changed(BACKWARD, recovery_probability=fold + offset))
    assert kinds(result).count("endemic") == count
    assert result.complete


@pytest.mark.parametrize(("R0", "count"), [(1 + 1e-11, 1), (1, 0), (1 - 1e-11, 0)])
def test_the_endemic_equilibrium_appears_at_the_threshold(R0, count):
    model = changed(BARRERA, transmission=float(R0 / reference.R0(BARRERA)))
    assert kinds(epimap.equilibria(model=model)).count("endemic") == count


def test_tied_unlike_strains_give_one_continuum_with_its_ends():
    other = changed(BARRERA, recovery_rate=0.2)
    tied = float(reference.R0(BARRERA) / reference.R0(other))
    model = changed(BARRERA, recovery_rate_2=0.2, transmission_2=tied, transmission_3=0.5)
    result = epimap.equilibria(model=model | {"strains": 3})
    (line,) = [each for each in result.equilibria if each.continuum]
    assert (line.kind, line.stability) == ("coexistence", "nonhyperbolic")
    assert line.ends == [each.state for each in result.equilibria if each.kind == "endemic"][:2]
    assert min(line.state["I_1"], line.state["I_2"]) > line.state["I_3"] == 0


def test_a_deadly_and_a_mild_strain_coexist_where_orbits_go():
    result = epimap.equilibria(model=DEADLY_AND_MILD)
    (both,) = [each for each in result.equilibria if each.kind == "coexistence"]
    end = epimap.simulate(model=DEADLY_AND_MILD, transient=20_000, steps=0).series
    assert both.state == pytest.approx({name: x[0] for name, x in end.items()})
    assert (both.stability, result.complete) == ("stable", True)


def test_a_deadly_disease_holds_a_geometric_population_still():
    model = changed(BARRERA, recruits=None, birth_rate=0.12, disease_death_rate=0.5)
    model |= {"recruitment": "geometric"}
    _, result, states = listed_states(model)
    assert kinds(result) == ["extinction", "endemic"]
    assert reference.full_step(model, states[1]) == pytest.approx(states[1], rel=1e-12)


def test_several_prevalence_dependent_strains_are_not_claimed_complete():
    result = epimap.equilibria(model=changed(BACKWARD, transmission=3) | {"strains": 2})
    assert kinds(result) == ["disease_free"] + ["endemic"] * 4 + ["coexistence"] * 2
    assert not result.complete
    assert [warning.code for warning in result.warnings] == ["work_limit"]


def test_a_host_that_grows_without_bound_has_none():
    result = epimap.equilibria(model=changed(BARRERA, death_rate=0))
    assert (result.equilibria, result.complete) == ([], True)


def test_a_closed_population_lists_those_of_its_own_size():
    model = changed(BARRERA, death_rate=0, recruits=0, transmission=0.002)
    result = epimap.equilibria(model=model, initial={"S": 990, "I": 10})
    assert [(x.kind, x.stability, x.state["T"], x.continuum) for x in result.equilibria] == [
        ("disease_free", "unstable", 1000, False),
        ("endemic", "stable", 1000, False),
    ]
    assert (result.complete, result.warnings) == (True, [])
