"""The disease-free state: where the host starts without the disease, and its equilibrium."""

from functools import reduce

import numpy as np

from epimap.analysis.attractors.destiny import Destinies, Windows, pursue
from epimap.analysis.iteration.jacobian import spectral_radii, step_and_jacobian
from epimap.analysis.iteration.orbits import Mask, Orbits
from epimap.analysis.iteration.start import by_name, stacked
from epimap.analysis.solutions.roots import solve
from epimap.caches import remembered
from epimap.models.structure.probes import DISTINCT
from epimap.models.system import SETTLES, System, cured_name
from epimap.models.tape import Array, Tape, Values

_FOUNDERS = 1e-3
"""Few, whether the variables are counts or shares."""


@remembered()
def _closed_form(system: System) -> Tape:
    return Tape(system.disease_free or {})


def host_start(system: System, values: Values, count: int = 1) -> Array:
    """The uninfected variables' start, as (point, variable).

    Where it is known to lead to the equilibrium, it is that. An empty population that could
    grow gets a trace of every class.
    """
    names = system.uninfected
    starts = stacked(values, tuple(map(cured_name, names)), count)
    if system.disease_free is not None:
        known = stacked(_closed_form(system)(values), names, count)
        return np.where(np.reshape(values[SETTLES] == 1, (-1, 1)), known, starts)
    if names and not starts.any(axis=1).all():
        jacobians = step_and_jacobian(system.without_disease, values, starts)[1]
        starts[~starts.any(axis=1) & ~(spectral_radii(jacobians) <= 1)] = _FOUNDERS
    return starts


def with_no_disease(system: System, hosts: Array) -> Array:
    """Whole states, from their uninfected variables."""
    values = dict.fromkeys(system.infected, 0.0) | by_name(system.without_disease, hosts)
    return stacked(values, system.variables, len(hosts))


def cured_state(system: System, values: Values, count: int = 1) -> Array:
    return with_no_disease(system, host_start(system, values, count))


def trends(orbits: Orbits, states: Array, steps: int) -> Array:
    """(time, orbit, variable): how each state changes over eight spans of about `steps`."""
    unit = orbits.season.lap(2)
    span = unit * -(-steps // unit)
    return np.diff(orbits.path(states, 8 * span, span), axis=0)


def drifts(orbits: Orbits, states: Array) -> Mask:
    """Whether some variable of each orbit only rises, or only falls."""
    changes = trends(orbits, states, 96)
    beyond_rounding = np.abs(changes) > DISTINCT * np.abs(states)
    return np.asarray((np.abs((np.sign(changes) * beyond_rounding).sum(axis=0)) == 8).any(axis=1))


def nudged(states: Array) -> Array:
    """For a host that starts on an equilibrium that repels, as at its carrying capacity."""
    return np.asarray(states * (1 + DISTINCT * np.sin(np.arange(1, states.shape[-1] + 1))))


def host_ends(orbits: Orbits, starts: Array, least: int = 4096) -> Destinies:
    """Follow many hosts until each is on a cycle, or has ceased to drift after `least` steps."""
    none = np.zeros((len(starts), 0), dtype=bool)
    if not starts.shape[1]:
        ends = Destinies.blank(orbits, starts)
        ends.cycles.lap[:] = orbits.season.period or 0
        return ends
    ends = pursue(orbits, starts, none, Windows(1024, least, 2**16), 64, orbits.season.begins)
    for steps in (2**13, 2**16, 2**19):
        at = np.flatnonzero((ends.cycles.lap == 0) & ~ends.diverged & ~ends.collapsed)
        later, states = orbits.later(ends.steps)[at], ends.cycles.point[at]
        on = np.flatnonzero(ends.cycles.repelling[at] | drifts(later, states)) if at.size else at
        if not on.size:
            break
        before, windows = ends.steps[at[on]], Windows(steps, 0, steps)
        ends[at[on]] = pursue(later[on], nudged(states[on]), none[at[on]], windows, 64)
        ends.steps[at[on]] += before
    ends.cycles.point[ends.collapsed] = 0
    return ends


def host_equilibrium(system: System, values: Values, count: int = 1) -> Array:
    """The uninfected variables at the disease-free equilibrium; NaN where none was found.

    Without a closed form it is the one that the host's orbit ends on. Failing that, it is sought
    by Newton's method from the orbit's mean, which is near an equilibrium that it circles.
    """
    host, names = system.without_disease, system.uninfected
    if system.disease_free is not None or not names:
        return stacked(_closed_form(system)(values), names, count)
    orbits, starts = Orbits(host, values), host_start(system, values, count)
    with np.errstate(all="ignore"):
        ends = host_ends(orbits, starts, least=0)
        path, settled = orbits.path(ends.cycles.point, 23), (ends.cycles.lap == 1) | ends.collapsed
        mean, found = reduce(np.add, path) / len(path), np.where(settled[:, None], path[0], np.nan)
        for seeds in (mean, path[-1], starts, mean / 4, mean * 4, mean * 1e3):
            unknown = ~settled & ~(np.abs(found) > 0).any(axis=1)
            at = np.flatnonzero(unknown & np.isfinite(seeds).all(axis=1))
            reach = np.abs(seeds[at]).max(axis=1, keepdims=True) + 1e-300
            roots, solved = solve(orbits[at], seeds[at], 1, reach)
            found[at[solved]] = roots[solved]
        # The empty state is no answer for a host that leaves it.
        empty = np.flatnonzero(~found.any(axis=1) & starts.any(axis=1))
        leaves = spectral_radii(orbits[empty].lap(found[empty], 1)[1]) > 1
        found[empty[leaves]] = np.nan
    return found
