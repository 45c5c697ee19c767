"""The search for equilibria and cycles of any map: Newton's method from many starts.

No search of this kind can prove that it has found them all. It goes on in rounds until one
brings nothing new, or its work is spent.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from epimap.analysis.newton import newton_steps, slackest
from epimap.analysis.orbits import (
    Indexes,
    Mask,
    Orbits,
    scale_of,
    strain_sizes,
    units_of,
    variables_of,
)
from epimap.analysis.region import Box, conserved, levelled
from epimap.kernels.tape import Array

MOST_CYCLES = 2000
_OPERATIONS = 4 * 10**9
_ITERATIONS = 40


def solve(orbits: Orbits, seeds: Array, lap: int, reach: Array) -> tuple[Array, Mask]:
    """Damped Newton's method on F^lap(x) = x from each seed: the states, and which are roots.

    No step is longer than `reach` or the state itself, and none leaves the non-negative states.
    """
    roots, found = seeds.copy(), np.zeros(len(seeds), dtype=bool)
    going, states, reach = np.arange(len(seeds)), seeds, np.broadcast_to(reach, seeds.shape)
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            if not going.size:
                break
            (after, jacobians), scale = orbits[going].lap(states, lap), scale_of(states)
            far, units = reach[going], units_of(orbits.system, states, scale)
            steps = newton_steps(jacobians, after - states, units)
            error = np.abs((after - states) / scale).max(axis=1)
            magnified = np.abs(jacobians * units[:, None, :] / units[:, :, None]).max(axis=(1, 2))
            close = error <= np.fmin(2e-15 * lap * (1 + magnified), 1e-6)
            size = np.abs(steps / scale).max(axis=1)
            steps[(close & ~(size < 1e-7))] = 0
            steps /= np.maximum(np.abs(steps / np.maximum(far, scale)).max(axis=1), 1)[:, None]
            moved = states + steps
            if orbits.system.nonnegative:
                moved = np.where(moved < 0, states * (moved < -0.1 * states) / 4, moved)
            largest = np.abs(moved).max(axis=1, keepdims=True)
            trace = (np.abs(moved) <= 1e-14 * largest) & (np.abs(steps) > 1e-3 * np.abs(states))
            moved[trace | (np.abs(moved) <= 1e-10 * np.abs(states))] = 0
            close |= (size <= 1e-14) & (error <= 1e-9)
            roots[going[close]], found[going[close]] = moved[close], True
            on = ~close & (np.abs(moved) < 1e6 * far).all(axis=1) & (moved != states).any(axis=1)
            going, states = going[on], moved[on]
    return roots, found


@dataclass
class Roots:
    """Distinct cycles, each as (time, variable) over one lap."""

    paths: list[Array] = field(default_factory=list)
    continuum: list[bool] = field(default_factory=list)
    case: list[int] = field(default_factory=list)
    """Which of the orbits' sets of parameters it belongs to."""
    exhausted: bool = False
    """Whether the search stopped at its bound while it was still finding more."""


class Search:
    """For cycles of `orbits`, in one or more cases: sets of parameters, each with its start."""

    def __init__(self, orbits: Orbits, starts: Array, box: Box) -> None:
        self.orbits, self.starts, self.box = orbits, starts, box
        self.sums = conserved(orbits, box)
        self._rng = np.random.default_rng(0)

    def cycles(self, period: int, share: float = 1.0, *, exactly: bool = True) -> Roots:
        """Those of this period, `exactly` or less, for a `share` of a direct call's work."""
        system, cases = self.orbits.system, len(self.starts)
        size, lap = len(system.variables), math.lcm(period, self.orbits.season.period or 1)
        per_seed = _ITERATIONS * (lap * size * 3 * system.operations + 400 * size + size**3)
        left, roots, first = max(int(share * _OPERATIONS / per_seed), 8 * cases), Roots(), True
        count = min(max(1024, 128 * cases), left)
        while True:
            case, before = np.arange(count) % cases, len(roots.paths)
            seeds = self._seeds(case, lap)
            if first:
                seeds[:cases] = self.starts
            states, found = solve(self.orbits[case], seeds, lap, self.box.high - self.box.low)
            self._keep(roots, states[found], case[found], period if exactly else 0, lap)
            left -= count
            if len(roots.paths) == before and (not first or left < count):
                roots.exhausted = first and count < 256
                return roots
            if left < count or len(roots.paths) >= MOST_CYCLES:
                roots.exhausted = not (first and count >= 1024 and len(roots.paths) < count / 256)
                return roots
            count, first = min(2 * count, left, 2**22 // (lap * size + size**2) + 1), False

    def _seeds(self, case: Indexes, lap: int) -> Array:
        """Spread evenly and over orders of magnitude, on the faces without some strains, and
        along orbits, which gather near cycles."""
        rng, box, system = self._rng, self.box, self.orbits.system
        shape = (case.size, box.low.size)
        seeds = rng.uniform(box.low, box.high, shape)
        shrunk = seeds * 10 ** rng.uniform(-4, 0, shape) * 10 ** rng.uniform(-2, 1, (case.size, 1))
        inside = ~box.given | ((box.low <= shrunk) & (shrunk <= box.high))
        seeds = np.where((rng.random((case.size, 1)) < 0.4) & inside, shrunk, seeds)
        absent = rng.random((case.size, len(system.strains))) < rng.random((case.size, 1)) * 1.1
        seeds[variables_of(system, absent & (rng.random((case.size, 1)) < 0.7))] = 0
        seeds[-len(self.starts) :] = np.clip(0, box.low, box.high)
        seeds = levelled(seeds, self.sums, self.starts[case], nonnegative=box.nonnegative)
        unit = self.orbits.season.period or 1
        with np.errstate(all="ignore"):
            for steps in (unit, unit * max(lap // unit, 8), unit * max(2 * lap // unit, 64)):
                moved = self.orbits[case].advance(seeds, steps)
                usable = (np.abs(moved) < 1e3 * (box.high - box.low)).all(axis=1)
                seeds = np.where((usable & (rng.random(case.size) < 0.2))[:, None], moved, seeds)
        return seeds

    def _keep(self, roots: Roots, states: Array, case: Indexes, period: int, lap: int) -> None:
        """Add the roots that are new, lie in the box, and have this least period, unless 0."""
        with np.errstate(all="ignore"):
            rounded = np.round(np.arcsinh(states / scale_of(states)) + np.log(scale_of(states)), 9)
            first = np.sort(
                np.unique(np.column_stack([case, rounded]), axis=0, return_index=True)[1]
            )
            if not first.size:
                return
            states, case = states[first], case[first]
            orbits = self.orbits[case]
            paths = orbits.path(states, lap - 1)
            scale = scale_of(np.abs(paths).max(axis=0))
            slack, loose = slackest(orbits.lap(states, lap)[1], scale)
            # Near a bifurcation a root is only known roughly.
            blur = np.clip(1e-13 * lap / slack, 1e-8, 1e-4)
            wanted = self.box.holds(orbits, paths)
            for divisor in (d for d in range(1, period + 1) if period % d == 0):
                gap = np.abs((paths - np.roll(paths, divisor, axis=0)) / scale).max(axis=(0, 2))
                wanted &= (gap <= blur) == (divisor == period)
            continuum = wanted & (slack < 1e-9)
            continuum[continuum] = self._slides(
                orbits[continuum], states[continuum], loose[continuum], lap
            )
        unit = self.orbits.season.period or 1
        for i in range(len(roots.paths)):
            wanted &= ~self._alike(
                roots.paths[i][::unit], roots.continuum[i], paths[0], continuum, scale, blur
            ) | (case != roots.case[i])
        while wanted.any() and len(roots.paths) < MOST_CYCLES:
            i = int(wanted.argmax())
            roots.paths.append(paths[:, i].copy())
            roots.continuum.append(bool(continuum[i]))
            roots.case.append(int(case[i]))
            wanted &= ~self._alike(
                paths[::unit, i], continuum[i], paths[0], continuum, scale, blur
            ) | (case != case[i])
            wanted[i] = False

    def _alike(
        self,
        points: Array,
        sliding: bool,
        states: Array,
        continuum: Mask,
        scale: Array,
        blur: Array,
    ) -> Mask:
        """Which states are one of these points, or on a continuum with the same strains."""
        gaps = np.abs((states - points[:, None]) / scale).max(axis=2).min(axis=0)
        if not sliding:
            return np.asarray(gaps <= blur)
        system = self.orbits.system
        same = ((strain_sizes(system, states) > 0) == (strain_sizes(system, points[:1]) > 0)).all(
            axis=1
        )
        return np.asarray((gaps <= blur) | (continuum & same))

    def _slides(self, orbits: Orbits, states: Array, loose: Array, lap: int) -> Mask:
        """Whether a push along the slack direction leads to another root with the same strains."""
        slides, system = np.zeros(len(states), dtype=bool), orbits.system
        for push in (3e-3 * loose, -3e-3 * loose):
            moved, found = solve(orbits, states + push, lap, self.box.high - self.box.low)
            same = (strain_sizes(system, moved) > 0) == (strain_sizes(system, states) > 0)
            far = np.abs(moved - states).max(axis=1) > np.abs(push).max(axis=1) / 2
            slides |= found & far & same.all(axis=1)
        return slides
