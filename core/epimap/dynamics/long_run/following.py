"""Following orbits until it is clear where they end up, or the work allowed is spent."""

from dataclasses import dataclass, fields

import numpy as np

from epimap.dynamics.long_run.persistence import Window, watch
from epimap.dynamics.long_run.stable_cycles import StableCycles, stable_cycles
from epimap.dynamics.orbits.orbits import (
    Orbits,
    inocula,
    strain_sizes,
    variables_of,
    with_offspring,
)
from epimap.models.system import System
from epimap.numerics.newton import largest
from epimap.symbolic.tape import Array, Indexes, Mask
from epimap.tolerances import NEGLIGIBLE, SMALL, UNDERFLOWING

_OPERATIONS = 10**9
_MOST_REVIVALS = 2


@dataclass(frozen=True)
class Windows:
    """An orbit is looked at after `first` steps, and then after four times as many each time."""

    first: int
    least: int
    """The shortest window after which an orbit may be left without a cycle."""
    last: int

    @staticmethod
    def within_bound(system: System, orbits: int = 1) -> "Windows":
        """What a direct call allows."""
        last = _OPERATIONS // (system.operations * -(-orbits // 8))
        return Windows(1024, 2**14, min(max(last, 2**12), 2**20))


@dataclass(frozen=True)
class LongRuns:
    """One entry for each orbit."""

    cycles: StableCycles
    """Where there is no cycle, `point` is the last state, less the strains that die out."""
    steps: Indexes
    """How far the orbit was followed."""
    diverged: Mask
    collapsed: Mask
    negative: Mask
    revived: Mask
    """Whether a strain underflowed though it would grow, and was put back."""
    persists: Mask
    """(orbit, strain)."""
    doubtful: Mask
    """(orbit, strain): whether `persists` is only the likelier answer."""

    @staticmethod
    def blank(orbits: Orbits, states: Array) -> "LongRuns":
        count, by_strain = len(states), (len(states), len(orbits.system.strains))
        flags = (np.zeros(shape, dtype=bool) for shape in [count] * 4 + [by_strain] * 2)
        return LongRuns(StableCycles.nowhere(orbits, states), np.zeros(count, np.int64), *flags)

    def __setitem__(self, chosen: Indexes, other: "LongRuns") -> None:
        for field in fields(self):
            getattr(self, field.name)[chosen] = getattr(other, field.name)


def present_on(orbits: Orbits, cycles: StableCycles) -> Mask:
    """Whether each strain is on each cycle. A strain that is absent at one step stays so."""
    present = strain_sizes(orbits.system, cycles.point) > 0
    if orbits.system.timed and (at := np.flatnonzero(cycles.period > 1)).size:
        # Unless it is imported in some seasons.
        highest = orbits[at].extent(cycles.point[at], cycles.period[at])[1]
        present[at] = strain_sizes(orbits.system, highest) > 0
    return np.asarray(present)


def follow_to_attractors(
    orbits: Orbits,
    states: Array,
    started: Mask,
    windows: Windows,
    max_period: int,
    transient: int = 0,
) -> LongRuns:
    """`started` marks the strains that each orbit began with, as (orbit, strain)."""
    system, count, found = orbits.system, len(states), LongRuns.blank(orbits, states)
    going, size, revivals = np.arange(count), windows.first, np.zeros(count, np.int64)
    while going.size:
        seen = watch(orbits[going].later(found.steps[going]), states, size, transient)
        found.steps[going] += transient + size
        now, ended = orbits[going].later(found.steps[going]), seen.diverged | seen.collapsed
        cycles = _cycles_after(now, seen, max_period)
        ours = (started[going] | (strain_sizes(system, seen.states) > 0)) & ~ended[:, None]
        lost, persists, doubtful = _fates_of_strains(now, seen, cycles, ours)
        settled = cycles.period > 0
        revive = lost & (revivals[going] < _MOST_REVIVALS)[:, None]
        revivals[going] += revive.any(axis=1)

        restless = (doubtful | revive | (ours & seen.growing)).any(axis=1) | (size < windows.least)
        # A population that is dwindling away must be watched to its end.
        restless |= largest(seen.states) < SMALL * largest(states)
        # Along a continuum Newton's method finds a point, but not quite the orbit's own.
        restless = np.where(settled, cycles.neutral & ~cycles.arrived, restless & ~ended)
        restless &= 4 * size <= windows.last
        trace = NEGLIGIBLE * np.abs(seen.states).max(axis=1, keepdims=True)
        traces = (revive @ inocula(system)) * np.where(trace, trace, NEGLIGIBLE)
        states = np.where(variables_of(system, revive), traces, seen.states)
        dead = variables_of(system, ours & ~persists & ~doubtful)
        cycles.point[~settled] = np.where(dead, 0, states)[~settled]

        found.cycles[going] = cycles
        found.diverged[going], found.collapsed[going] = seen.diverged, seen.collapsed
        found.persists[going], found.doubtful[going] = persists, doubtful
        found.negative[going] |= seen.negative
        found.revived[going] |= lost.any(axis=1)
        going, states, size = going[restless], states[restless], 4 * size
        transient = 0
    return found


def _cycles_after(orbits: Orbits, seen: Window, max_period: int) -> StableCycles:
    system, alive = orbits.system, np.flatnonzero(~(seen.diverged | seen.collapsed))
    # A strain this rare could take millions of steps to come back, so it is put back sooner.
    gone = strain_sizes(system, seen.states) < UNDERFLOWING * (not system.timed)
    ends = np.where(variables_of(system, gone), 0, seen.states)
    cycles = StableCycles.nowhere(orbits, seen.states)
    cycles[alive] = stable_cycles(orbits[alive], ends[alive], max_period)
    return cycles


def _fates_of_strains(
    orbits: Orbits, seen: Window, cycles: StableCycles, ours: Mask
) -> tuple[Mask, Mask, Mask]:
    """Of the strains that are `ours`: those lost to underflow, those that persist, and those in
    doubt. A cycle that a lost strain would invade is struck from `cycles`."""
    absent = ~(strain_sizes(orbits.system, seen.states) > 0)
    would_grow = absent & seen.persists & ~seen.doubtful
    lost = ours & np.where((cycles.period > 0)[:, None], cycles.invaders, would_grow)
    cycles.period[lost.any(axis=1)] = 0
    settled = (cycles.period > 0)[:, None]
    persists = np.where(settled, present_on(orbits, cycles), ours & seen.persists | lost)
    # However faint it is, a strain lasts as long as one that gives rise to it.
    fed = with_offspring(orbits.system, persists & ~seen.doubtful) & ours & ~settled
    return lost, persists | fed, ours & seen.doubtful & ~settled & ~lost & ~fed
