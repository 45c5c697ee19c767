"""The values of a model's counts in the long run: a number where one has stopped, else NaN."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from epimap.caches import remembered
from epimap.checkpoints import checkpoint
from epimap.dynamics.orbits.orbits import Orbits
from epimap.dynamics.orbits.start import by_name, columns_of
from epimap.dynamics.orbits.stepping import bare_steps
from epimap.models.system import System
from epimap.symbolic.expression import CLOCK
from epimap.symbolic.tape import Array, Tape, Values
from epimap.tolerances import CANCELLED, NOISE

_OPERATIONS = 10**9


@remembered()
def _tape(system: System) -> Tape:
    return Tape(system.counts)


@np.errstate(all="ignore")
def counts_on_cycle(system: System, inputs: Values, path: Array, start: Values) -> dict[str, Array]:
    """Each count at each state of a cycle that is (time, …, variable), from its `start`."""
    if not system.counts:
        return {}
    # From 0 too, since a small gain is lost in rounding beside a large count.
    shape, period = (2, *path.shape[1:-1]), len(path)
    now = {k: np.multiply.outer([0, 1], start[k] + np.zeros(shape[1:])) for k in system.counts}
    highest = {name: np.abs(x) for name, x in now.items()}
    series = {name: np.empty((period, *shape[1:])) for name in now}
    for t in range((2 + len(now) // period) * period):
        checkpoint()
        if t % period == 0:
            before = now
        for name, x in now.items():
            series[name][t % period] = x[1]
        now = _next_counts(system, {**inputs, CLOCK: inputs[CLOCK] + t}, path[t % period], now)
        highest = {name: np.maximum(highest[name], np.abs(x)) for name, x in now.items()}
    bound = {x.pivot for x in system.structure.tallies if len(x.weights.keys() & now) == 1}
    for name, x in now.items():
        stops = (np.abs(x - before[name]) <= NOISE * highest[name]).all(axis=0)
        series[name] = np.where(stops | (name in bound), series[name], np.nan)
    return series


def _next_counts(
    system: System, inputs: Values, states: Array, counts: dict[str, Array]
) -> dict[str, Array]:
    after = _tape(system)({**inputs, **by_name(system, states), **counts})
    # An empty population adds nothing, though its equations may be 0/0.
    empty = ~states.any(axis=-1)
    return {name: np.where(empty & np.isnan(x), counts[name], x) for name, x in after.items()}


def counts_at(system: System, start: Values, states: Array) -> dict[str, Any]:
    """The counts as at the `start`, except for those that a conserved sum ties to these states."""
    counts, now = {name: start[name] for name in system.counts}, by_name(system, states)
    for each in system.structure.tallies:
        before = start[each.pivot]
        tied = before + sum(w * (start[k] - now[k]) for k, w in each.weights.items() if k in now)
        # The start's infected, once counted as susceptible, would take cumulative cases back.
        least = before if min(each.weights.values()) > 0 else 0
        counts[each.pivot] = np.where(tied >= least, tied, before)
    return counts


def final_counts(
    whole: System, start: Values, steps: int, names: Sequence[str]
) -> dict[str, float]:
    """These counts of one orbit, followed for `steps` and then until they stop, or NaN."""
    recurrence = bare_steps(whole)
    values = recurrence.run(start, steps)
    while True:
        before, values = values, recurrence.run(values, steps)
        gains = {k: abs(values[k][0] - before[k][0]) for k in names}
        stopped = {k for k in names if gains[k] <= CANCELLED * abs(values[k][0])}
        steps *= 2
        if len(stopped) == len(names) or steps * whole.operations > _OPERATIONS / 16:
            return {k: float(values[k][0]) if k in stopped else np.nan for k in names}


def columns_on_cycle(orbits: Orbits, start: Values, path: Array) -> dict[str, Array]:
    """Each column round cycles that are (time, …, variable), for a model with this `start`."""
    system, steps = orbits.system, np.arange(len(path)).reshape(-1, *[1] * (path.ndim - 2))
    counts = counts_on_cycle(system, orbits.inputs, path, counts_at(system, start, path[0]))
    return columns_of(system, orbits.later(steps).inputs | counts, path)
