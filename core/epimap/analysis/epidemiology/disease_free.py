"""The disease-free state: where the host starts without the disease, and its equilibrium."""

from functools import lru_cache, reduce

import numpy as np

from epimap.analysis.iteration.jacobian import spectral_radii, step_and_jacobian
from epimap.analysis.iteration.orbits import Orbits
from epimap.analysis.iteration.start import by_name, stacked
from epimap.analysis.solutions.roots import solve
from epimap.kernels.tape import Array, Tape, Values
from epimap.models.system import SETTLES, System, cured_name


@lru_cache(maxsize=64)
def _closed_form(system: System) -> Tape:
    return Tape(system.disease_free or {})


def host_start(system: System, values: Values, count: int = 1) -> Array:
    """The uninfected variables' start, as (point, variable).

    Where it is known to lead to the equilibrium, it is that. An empty population that could
    grow gets one individual.
    """
    names = system.uninfected
    starts = stacked(values, tuple(map(cured_name, names)), count)
    if system.disease_free is not None:
        known = stacked(_closed_form(system)(values), names, count)
        return np.where(np.reshape(values[SETTLES] == 1, (-1, 1)), known, starts)
    if names and not starts.any(axis=1).all():
        jacobians = step_and_jacobian(system.without_disease, values, starts)[1]
        starts[~starts.any(axis=1) & (spectral_radii(jacobians) > 1), 0] = 1
    return starts


def with_no_disease(system: System, hosts: Array) -> Array:
    """Whole states, from their uninfected variables."""
    values = dict.fromkeys(system.infected, 0.0) | by_name(system.without_disease, hosts)
    return stacked(values, system.variables, len(hosts))


def cured_state(system: System, values: Values, count: int = 1) -> Array:
    return with_no_disease(system, host_start(system, values, count))


def host_equilibrium(system: System, values: Values, count: int = 1) -> Array:
    """The uninfected variables at the disease-free equilibrium; NaN where none was found.

    Without a closed form it is sought by Newton's method from the host's orbit, whose mean is
    near an equilibrium that it circles. The empty state counts only if nothing else is found.
    """
    host, names = system.without_disease, system.uninfected
    if system.disease_free is not None or not names:
        return stacked(_closed_form(system)(values), names, count)
    orbits, starts = Orbits(host, values), host_start(system, values, count)
    with np.errstate(all="ignore"):
        path = orbits.path(orbits.advance(starts, 1000), 23)
        mean, found = reduce(np.add, path) / len(path), np.full(starts.shape, np.nan)
        for seeds in (mean, path[-1], starts, mean / 4, mean * 4, mean * 1e3):
            at = np.flatnonzero(~(np.abs(found) > 0).any(axis=1) & np.isfinite(seeds).all(axis=1))
            reach = np.abs(seeds[at]).max(axis=1, keepdims=True) + 1e-300
            roots, solved = solve(orbits[at], seeds[at], 1, reach)
            # A host that dies out from this start has its answer.
            solved &= np.isnan(found[at, 0]) | (np.abs(path[-1, at]).max(axis=1) > 1e-100)
            found[at[solved]] = roots[solved]
        # The empty state is no answer for a host that leaves it.
        empty = np.flatnonzero(~found.any(axis=1) & starts.any(axis=1))
        leaves = spectral_radii(orbits[empty].lap(found[empty], 1)[1]) > 1
        found[empty[leaves]] = np.nan
    return found
