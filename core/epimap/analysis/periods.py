"""Which stable cycle, if any, each of many orbits is settling on.

A near return only suggests a period: slow convergence before a flip looks like a 2-cycle, and
an orbit can sit exactly on a cycle that repels. So Newton's method finds the cycle, its
multipliers must show that it attracts, and the orbit must be seen to close in on it.

A strain that is absent stays so, and the cycle is judged without it.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from epimap.analysis.jacobian import NEUTRAL, spectral_radii
from epimap.analysis.newton import newton_steps
from epimap.analysis.orbits import (
    Indexes,
    Mask,
    Orbits,
    scale_of,
    strain_sizes,
    units_of,
    variables_of,
)
from epimap.kernels.tape import Array

_EXACT = 1e-13
"""A return this close, relative to the state, is as close as rounding allows."""
NOISE = 1e-9
"""A long cycle can magnify rounding this far. Newton's method then stops gaining."""
_SAME = 1e-3
"""A cycle that nearly repeats within its period may be a shorter one."""
_LAPS = 16


@dataclass(frozen=True)
class Settled:
    """One entry for each orbit."""

    lap: Indexes
    """The steps after which state and season both repeat; 0 where no stable cycle was confirmed."""
    point: Array
    """A state on the cycle."""
    neutral: Mask
    """Whether a multiplier is on the unit circle, as along a continuum."""
    arrived: Mask
    """Whether the orbit is on the cycle already, to within rounding."""
    invaders: Mask
    """(orbit, strain): whether the strain is absent, and would grow on the cycle."""
    repelling: Mask
    """Whether the orbit sits exactly on a cycle that is not stable."""

    @staticmethod
    def nowhere(orbits: Orbits, states: Array) -> "Settled":
        count, strains = len(states), len(orbits.system.strains)
        flags = (np.zeros(shape, dtype=bool) for shape in (count, count, (count, strains), count))
        return Settled(np.zeros(count, np.int64), states.copy(), *flags)

    def __setitem__(self, chosen: Any, other: "Settled") -> None:
        for field in fields(self):
            getattr(self, field.name)[chosen] = getattr(other, field.name)


class _Candidates:
    """A guess at each orbit's cycle, improved in place."""

    def __init__(self, orbits: Orbits, states: Array, lap: Indexes, scale: Array) -> None:
        self.orbits, self.point, self.lap, self.scale = orbits, states.copy(), lap, scale
        self.monodromy = np.full((*states.shape, states.shape[1]), np.nan)
        self.radius = np.full(len(states), np.nan)
        self.absent = strain_sizes(orbits.system, states) == 0
        if (some := np.flatnonzero(self.absent.any(axis=1))).size:
            highest = orbits[some].extent(states[some], lap[some] + 1)[1]
            self.absent[some] &= strain_sizes(orbits.system, highest) == 0
        self._present = ~variables_of(orbits.system, self.absent)

    def polish(self, which: Indexes, lap: Indexes) -> Mask:
        """Newton's method on F^lap(x) = x. Where it finds a stable cycle, that is kept.

        It gives up on an orbit that is plainly being pushed away.
        """
        found = np.zeros(which.size, dtype=bool)
        going, states, before = (
            np.arange(which.size),
            self.point[which],
            np.full(which.size, np.inf),
        )
        for _ in range(40):
            if not going.size:
                break
            at = which[going]
            after, whole = self.orbits[at].lap(states, lap[going])
            present, scale = self._present[at], self.scale[at]
            inner = whole if present.all() else np.where(present[:, None, :], whole, 0)
            radii, error = spectral_radii(inner), _largest((after - states) / scale)
            # Where the multiplier is near 1, a small residual may be a bottleneck and no cycle.
            solved = (error <= _EXACT) | ((error <= NOISE) & (error > before / 2) & (radii < 0.999))
            stable = np.flatnonzero(solved & (radii <= 1 + NEUTRAL))
            kept, found[going[stable]] = at[stable], True
            self.point[kept] = _without_traces(states[stable], after[stable], scale[stable])
            self.lap[kept] = lap[going[stable]]
            self.monodromy[kept], self.radius[kept] = whole[stable], radii[stable]

            on = np.flatnonzero(~solved & (radii < 2))
            going, before, scale = going[on], error[on], scale[on]
            old, units = states[on], units_of(self.orbits.system, states[on], scale)
            states = old + newton_steps(inner[on], after[on] - old, units)
            states[(np.abs(states) <= 1e-11 * scale) & (np.abs(states) <= 1e-3 * np.abs(old))] = 0
        return found

    def shorten(self, which: Indexes, unit: int) -> Indexes:
        """Replace cycles by a shorter stable one that they nearly are. Returns those replaced."""
        lap = self.lap[which]
        longest = int(lap.max()) // 2
        steps = np.arange(unit, longest + 1, unit)[:, None]
        gaps = self.orbits[which].gaps(self.point[which], self.scale[which], longest, unit)
        gaps[(lap % steps != 0) | (steps == lap)] = np.inf
        least = gaps.min(axis=0)
        near = np.flatnonzero(least < _SAME)
        shorter = steps[np.maximum(gaps[:, near], _EXACT).argmin(axis=0), 0]
        better = self.polish(which[near], shorter)
        # A cycle that repeats itself to rounding is not the longer one, confirmed or not.
        self.lap[which[near[~better & (least[near] < NOISE)]]] = 0
        return np.asarray(which[near[better]])

    def closes_in(self, which: Indexes, states: Array) -> Mask:
        """Whether each orbit nears its cycle about as fast as the multipliers say it should."""
        closing = np.zeros(which.size, dtype=bool)
        for lap in np.unique(self.lap[which]).tolist():
            alike = np.flatnonzero(self.lap[which] == lap)
            at = which[alike]
            path = self.orbits[at].path(states[at], (2 * _LAPS - 1) * lap, lap)
            distances = _largest((path - self.point[at]) / self.scale[at])
            early, late = distances.reshape(2, _LAPS, -1).max(axis=1)
            expected = np.maximum(np.minimum(self.radius[at], 1) ** (_LAPS / 4), 0.5)
            closing[alike] = (late < early * expected) | (late < NOISE)
        return closing

    def invaders(self) -> Mask:
        system, found = self.orbits.system, self.absent & (self.lap > 0)[:, None]
        for i, names in enumerate(system.strains.values()):
            rows, at = [system.variables.index(x) for x in names], np.flatnonzero(found[:, i])
            block = self.monodromy[at][:, rows][:, :, rows]
            found[at, i] = ~(spectral_radii(block) <= 1 + NEUTRAL)
        return np.asarray(found)


def _without_traces(states: Array, after: Array, scale: Array) -> Array:
    """Set to 0 what is negligible and does not come back after a lap."""
    size = np.abs(states)
    return np.where((size <= NOISE * scale) & (np.abs(after - states) > NOISE * size), 0, states)


def _largest(errors: Array) -> Array:
    # numpy is slow to reduce along a short last axis.
    return np.asarray(np.maximum.reduce(list(np.moveaxis(np.abs(errors), -1, 0))))


def settle(orbits: Orbits, states: Array, max_period: int) -> Settled:
    unit = orbits.season.period
    if unit is None or not len(states):
        return Settled.nowhere(orbits, states)
    with np.errstate(all="ignore"):
        scale, everyone = scale_of(states), np.arange(len(states))
        gaps = orbits.gaps(states, scale, max(max_period, unit), unit)
        closest = np.maximum(gaps, _EXACT).argmin(axis=0)
        exact = gaps[closest, everyone] <= _EXACT
        cycles = _Candidates(orbits, states, (closest + 1) * unit, scale)
        cycles.lap *= cycles.polish(everyone, cycles.lap.copy())

        longer = np.flatnonzero(cycles.lap > unit)
        while longer.size:
            longer = cycles.shorten(longer, unit)
            longer = longer[cycles.lap[longer] > unit]
        far = np.flatnonzero((cycles.lap > 0) & ~exact)
        cycles.lap[far] *= cycles.closes_in(far, states)
        stable = cycles.lap > 0
        return Settled(
            lap=cycles.lap,
            point=np.where(stable[:, None], cycles.point, states),
            neutral=stable & (cycles.radius >= 1 - NEUTRAL),
            arrived=stable & (_largest((states - cycles.point) / scale) <= NOISE),
            invaders=cycles.invaders(),
            repelling=exact & ~stable,
        )


def least_periods(orbits: Orbits, points: Array, laps: Indexes) -> Indexes:
    """The periods of the states alone. They divide the laps where the season has no effect."""
    periods = laps.copy()
    for lap in np.unique(laps[laps > 0]).tolist() if orbits.season.period != 1 else ():
        at = np.flatnonzero(laps == lap)
        gaps = orbits[at].gaps(points[at], scale_of(points[at]), lap)
        for period in (d for d in range(lap - 1, 0, -1) if lap % d == 0):
            periods[at[np.abs(gaps - np.roll(gaps, period, axis=0)).max(axis=0) <= NOISE]] = period
    return periods
