"""Many orbits of one system at once, on the compiled path."""

from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimap.analysis.seasons import Season
from epimap.analysis.start import by_name, stacked
from epimap.analysis.stepping import CLOCK_AT_START, state_step
from epimap.kernels.recurrence import Recurrence
from epimap.kernels.tape import Array, Values
from epimap.models.derivative import derivative, tangent_name, tangents
from epimap.models.expression import Expr, if_less, maximum, minimum, symbol
from epimap.models.system import CLOCK, System

Indexes = NDArray[np.int64]
Mask = NDArray[np.bool_]

_LEFT, _GAP = "lap:left", "lap:gap"


def _held(moves: dict[str, Expr]) -> Recurrence:
    """These updates, with each point stopping when its own count of steps runs out."""
    left = symbol(_LEFT)
    held = {name: if_less(0, left, x, symbol(name)) for name, x in moves.items()}
    return Recurrence(held | {_LEFT: left - 1})


@lru_cache(maxsize=64)
def _plain(system: System) -> Recurrence:
    return Recurrence(state_step(system))


@lru_cache(maxsize=64)
def _lap(system: System, varied: tuple[str, ...]) -> Recurrence:
    slopes = derivative(system.step, tangents([*system.variables, *varied]))
    return _held(state_step(system) | {tangent_name(name): x for name, x in slopes.items()})


@lru_cache(maxsize=64)
def _extent(system: System) -> Recurrence:
    ends = {f"low:{name}": minimum(symbol(f"low:{name}"), symbol(name)) for name in system.step}
    ends |= {f"high:{name}": maximum(symbol(f"high:{name}"), symbol(name)) for name in system.step}
    return _held(state_step(system) | ends)


@lru_cache(maxsize=64)
def _wander(system: System) -> Recurrence:
    """The state, and its distance from where it began."""
    step = state_step(system)
    gaps = [abs(step[k] - symbol(f"from:{k}")) * symbol(f"per:{k}") for k in system.variables]
    return Recurrence(step | {_GAP: reduce(maximum, gaps)})


class Orbits:
    """Orbits that each have their own parameters and clock. States are (orbit, variable)."""

    def __init__(self, system: System, values: Values, season: Season = Season()) -> None:  # noqa: B008
        self.system, self.season = system, season
        self.inputs = {name: values[name] for name in system.parameters}
        self.inputs |= season.clock(values[CLOCK]) if system.timed else CLOCK_AT_START

    def __getitem__(self, chosen: Any) -> "Orbits":
        picked = {k: v[chosen] if np.size(v) > 1 else v for k, v in self.inputs.items()}
        return Orbits(self.system, picked, self.season)

    def given(self, values: Values) -> "Orbits":
        return Orbits(self.system, {**self.inputs, **values}, self.season)

    def later(self, steps: Any) -> "Orbits":
        return self.given({CLOCK: self.inputs[CLOCK] + steps})

    def at(self, states: Array) -> dict[str, Any]:
        return self.inputs | by_name(self.system, states)

    def advance(self, states: Array, steps: int) -> Array:
        values = _plain(self.system).run(self.at(states), steps)
        return stacked(values, self.system.variables, len(states))

    def path(self, states: Array, steps: int, every: int = 1) -> Array:
        """The start and each `every`th state up to `steps`, as (time, orbit, variable)."""
        if not (names := self.system.variables):
            return np.empty((steps // every + 1, *states.shape))
        later = _plain(self.system).trace(self.at(states), steps, names, every)[1]
        return np.concatenate([states[None], later.transpose(0, 2, 1)])

    def along(self, steps: int) -> dict[str, Any]:
        """For one orbit: the inputs, with the clock at each of its next `steps` states."""
        return self.later(np.arange(steps)).inputs

    def lap(self, states: Array, steps: Any, varied: Sequence[str] = ()) -> tuple[Array, Array]:
        """Where each state is after its `steps`, and the Jacobian of that.

        The Jacobian has a further column for each parameter in `varied`.
        """
        (count, size), names = states.shape, self.system.variables
        width = size + len(varied)
        if not count:
            return states, np.empty((0, size, width))
        # One point for each column of each orbit.
        values = self.at(states) | {_LEFT: steps}
        values = {k: np.tile(v, width) if np.size(v) > 1 else v for k, v in values.items()}
        for name, unit in zip([*names, *varied], np.eye(width), strict=True):
            values[tangent_name(name)] = unit.repeat(count)
        values = _lap(self.system, tuple(varied)).run(values, int(np.max(steps)))
        after, jacobians = np.empty((count, size)), np.empty((count, size, width))
        for i, name in enumerate(names):
            after[:, i] = values[name][:count]
            jacobians[:, i] = values[tangent_name(name)].reshape(width, count).T
        return after, jacobians

    def extent(self, states: Array, steps: Any) -> tuple[Array, Array]:
        """Each variable's least and greatest value over `steps` states."""
        names, values = self.system.variables, self.at(states) | {_LEFT: steps}
        values |= {f"{end}:{name}": values[name] for end in ("low", "high") for name in names}
        values = _extent(self.system).run(values, int(np.max(steps, initial=0)))
        low, high = (tuple(f"{end}:{name}" for name in names) for end in ("low", "high"))
        return stacked(values, low, len(states)), stacked(values, high, len(states))

    def gaps(self, states: Array, scale: Array, steps: int, every: int = 1) -> Array:
        """How far each orbit is from its start after each `every` steps, as (time, orbit)."""
        values = self.at(states)
        for i, name in enumerate(self.system.variables):
            values |= {f"from:{name}": states[:, i], f"per:{name}": 1 / scale[:, i]}
        gaps = _wander(self.system).trace(values, steps, [_GAP], every)[1][:, 0]
        return np.asarray(np.fmin(gaps, np.inf))


def scale_of(states: Array) -> Array:
    """What each variable's error is measured against: itself, unless it is negligible."""
    size = np.abs(states)
    largest = reduce(np.maximum, np.moveaxis(size, -1, 0))[..., None]
    return np.asarray(np.maximum(size, np.maximum(largest * 1e-3, 1e-290)))


def units_of(system: System, states: Array, scale: Array) -> Array:
    """`scale`, but with the infected measured against themselves however few they are.

    A few at one step can be many at another, so this balances Newton's equations.
    """
    units = scale.copy()
    for size, names in zip(strain_sizes(system, states).T, system.strains.values(), strict=True):
        for i in map(system.variables.index, names):
            units[:, i] = np.where(size > 1e-250, np.minimum(size, scale[:, i]), scale[:, i])
    return units


def strain_sizes(system: System, states: Array) -> Array:
    """How many each strain has infected, as (orbit, strain)."""
    values = by_name(system, np.abs(states))
    sizes = {strain: sum(values[x] for x in names) for strain, names in system.strains.items()}
    return stacked(sizes, tuple(sizes), len(states))


def variables_of(system: System, strains: Mask) -> Mask:
    """From (orbit, strain) to (orbit, variable): whether it belongs to a marked strain."""
    marked = np.zeros((len(strains), len(system.variables)), dtype=bool)
    for i, names in enumerate(system.strains.values()):
        marked[:, [system.variables.index(name) for name in names]] = strains[:, i, None]
    return marked
