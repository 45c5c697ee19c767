"""Which stable cycle, if any, each of many orbits is settling on.

A near return only suggests a period: slow convergence before a flip looks like a 2-cycle, and
an orbit can sit exactly on a cycle that repels. So Newton's method finds the cycle, its
multipliers must show that it attracts, and the orbit must be seen to close in on it.
"""

from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimap.analysis.jacobian import NEUTRAL, spectral_radii
from epimap.analysis.stepping import state_step
from epimap.kernels.recurrence import Recurrence
from epimap.kernels.tape import Array, Values
from epimap.models.derivative import derivative, tangent_name, tangents
from epimap.models.expression import if_less, maximum, symbol
from epimap.models.system import System

Indexes = NDArray[np.int64]

_EXACT = 1e-13
"""A return this close, relative to the state, is as close as rounding allows."""
_NOISE = 1e-9
"""A long cycle can magnify rounding this far. Newton's method then stops gaining."""
_SAME = 1e-3
"""A cycle that nearly repeats within its period may be a shorter one."""
_LAPS = 16
_LEFT, _GAP = "cycle:left", "cycle:gap"


@dataclass(frozen=True)
class Settled:
    """One entry for each orbit."""

    period: Indexes
    """0 where no stable cycle was confirmed."""
    point: Array
    """A state on the cycle."""
    monodromy: Array
    """The Jacobian of one whole lap from `point`."""
    repelling: NDArray[np.bool_]
    """Whether the orbit sits exactly on a cycle that is not stable."""


@lru_cache(maxsize=64)
def _lap(system: System) -> Recurrence:
    """The state and a tangent, each point stopping when its own count of steps runs out."""
    slopes = derivative(system.step, tangents(system.variables))
    moves = state_step(system) | {tangent_name(name): x for name, x in slopes.items()}
    left = symbol(_LEFT)
    held = {name: if_less(0, left, x, symbol(name)) for name, x in moves.items()}
    return Recurrence(held | {_LEFT: left - 1})


@lru_cache(maxsize=64)
def _wander(system: System) -> Recurrence:
    """The state, and its distance from where it began."""
    step = state_step(system)
    gaps = [abs(x - symbol(f"from:{name}")) * symbol(f"per:{name}") for name, x in step.items()]
    return Recurrence(step | {_GAP: reduce(maximum, gaps)})


class Orbits:
    """Many orbits of one system, each with its own parameters. States are (orbit, variable)."""

    def __init__(self, system: System, parameters: Values) -> None:
        self.system = system
        self.parameters = {name: parameters[name] for name in system.parameters}

    def __getitem__(self, chosen: Any) -> "Orbits":
        picked = {k: v[chosen] if np.size(v) > 1 else v for k, v in self.parameters.items()}
        return Orbits(self.system, picked)

    def lap(self, states: Array, period: Indexes) -> tuple[Array, Array]:
        """Where each state is after its period, and the Jacobian of that."""
        count, size = states.shape
        names, unit = self.system.variables, np.eye(size)
        values = self[np.repeat(np.arange(count), size)].parameters
        for i, name in enumerate(names):
            values[name] = np.repeat(states[:, i], size)
            values[tangent_name(name)] = np.tile(unit[i], count)
        values[_LEFT] = np.repeat(period, size)
        if not count:
            return states, np.empty((0, size, size))
        values = _lap(self.system).run(values, int(period.max()))
        after = np.stack([values[name][::size] for name in names], axis=1)
        rows = [values[tangent_name(name)].reshape(count, size) for name in names]
        return after, np.stack(rows, axis=1)

    def gaps(self, states: Array, scale: Array, steps: int) -> Array:
        """How far each orbit is from its start after 1, 2, … steps, as (step, orbit)."""
        values = dict(self.parameters)
        for i, name in enumerate(self.system.variables):
            values |= {name: states[:, i], f"from:{name}": states[:, i]}
            values[f"per:{name}"] = 1 / scale[:, i]
        gaps = _wander(self.system).trace(values, steps, [_GAP])[1][:, 0]
        return np.asarray(np.fmin(gaps, np.inf))

    def polish(self, states: Array, period: Indexes, scale: Array) -> tuple[Array, Array, Any]:
        """Newton's method on F^period(x) = x: the states, their monodromies, and success.

        It gives up on an orbit that is plainly being pushed away.
        """
        states, count, size = states.copy(), *states.shape
        monodromy, solved = np.full((count, size, size), np.nan), np.zeros(count, dtype=bool)
        going, before = np.arange(count), np.full(count, np.inf)
        for _ in range(40):
            if not going.size:
                break
            after, jacobian = self[going].lap(states[going], period[going])
            residual = (after - states[going]) / scale[going]
            monodromy[going], radii = jacobian, spectral_radii(jacobian)
            error = np.abs(residual).max(axis=1)
            # Where the multiplier is near 1, a small residual may be a bottleneck and no cycle.
            stalled = (error <= _NOISE) & (error > before[going] / 2) & (radii < 0.999)
            solved[going], before[going] = (error <= _EXACT) | stalled, error
            hopeful = ~solved[going] & (radii < 2)
            going, residual, s = going[hopeful], residual[hopeful], scale[going[hopeful]]
            matrix = jacobian[hopeful] * s[:, None, :] / s[:, :, None] - np.eye(size)
            # A pseudo-inverse, because along a continuum of equilibria the matrix is singular.
            inverse = np.linalg.pinv(np.nan_to_num(matrix, posinf=0, neginf=0), rcond=1e-11)
            moved = states[going] - (inverse * residual[:, None, :]).sum(axis=2) * s
            states[going] = np.where(np.abs(moved) <= 1e-11 * s, 0, moved)
        return states, monodromy, solved


def scale_of(states: Array) -> Array:
    """What each variable's error is measured against: itself, unless it is negligible."""
    size = np.abs(states)
    return np.asarray(np.maximum(size, np.maximum(size.max(axis=1, keepdims=True) * 1e-3, 1e-290)))


def settle(orbits: Orbits, states: Array, max_period: int) -> Settled:
    with np.errstate(all="ignore"):
        scale = scale_of(states)
        gaps = orbits.gaps(states, scale, max_period)
        closest = np.maximum(gaps, _EXACT).argmin(axis=0)
        exact = gaps[closest, np.arange(len(states))] <= _EXACT
        period = closest + 1
        point, monodromy, solved = orbits.polish(states, period, scale)
        stable = solved & (spectral_radii(monodromy) <= 1 + NEUTRAL)

        longer = np.flatnonzero(stable & (period > 1))
        while longer.size:
            longer = _shorten(orbits, longer, period, point, monodromy, scale)
        stable &= period > 0
        far = np.flatnonzero(stable & ~exact)
        stable[far] = _closes_in(
            orbits[far], states[far], point[far], period[far], monodromy[far], scale[far]
        )
    return Settled(np.where(stable, period, 0), point, monodromy, exact & ~stable)


def _shorten(
    orbits: Orbits, which: Indexes, period: Indexes, point: Array, monodromy: Array, scale: Array
) -> Indexes:
    """Replace cycles by a shorter stable one that they nearly are. Returns those to try again."""
    longest = int(period[which].max()) // 2
    steps = np.arange(1, longest + 1)[:, None]
    gaps = orbits[which].gaps(point[which], scale[which], longest)
    gaps[(period[which] % steps != 0) | (steps == period[which])] = np.inf
    near = gaps.min(axis=0) < _SAME
    which, shorter = which[near], np.maximum(gaps[:, near], _EXACT).argmin(axis=0) + 1
    states, jacobians, solved = orbits[which].polish(point[which], shorter, scale[which])
    better = solved & (spectral_radii(jacobians) <= 1 + NEUTRAL)
    # A cycle that repeats itself to rounding is not the longer one, confirmed or not.
    doubtful = ~better & (gaps[:, near].min(axis=0) < _NOISE)
    period[which[doubtful]] = 0
    which = which[better]
    period[which], point[which] = shorter[better], states[better]
    monodromy[which] = jacobians[better]
    return np.compress(period[which] > 1, which)


def _closes_in(
    orbits: Orbits, states: Array, point: Array, period: Indexes, monodromy: Array, scale: Array
) -> Any:
    """Whether each orbit nears its cycle about as fast as the multipliers say it should."""
    distances = []
    for _ in range(2 * _LAPS if len(states) else 0):
        distances.append((np.abs(states - point) / scale).max(axis=1))
        states = orbits.lap(states, period)[0]
    early, late = np.reshape(distances, (2, _LAPS, len(states))).max(axis=1)
    expected = np.minimum(spectral_radii(monodromy), 1) ** (_LAPS / 4)
    return (late < early * np.maximum(expected, 0.5)) | (late < _NOISE)
