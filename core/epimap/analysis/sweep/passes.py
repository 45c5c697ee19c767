"""The compiled passes that take a batch of a sweep's points through transient and measurement."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimap.analysis.sweep.request import Measure
from epimap.analysis.sweep.shortcut import Shortcut
from epimap.caches import remembered
from epimap.dynamics.orbits.stepping import (
    CLOCK_AT_START,
    Tangent,
    blanks,
    carried,
    lowest,
    nan_unless_finite,
    state_step,
)
from epimap.kernels.recurrence import Recurrence
from epimap.models.model import Model
from epimap.models.system import Start, System
from epimap.symbolic.expression import (
    CLOCK,
    Expr,
    if_less,
    maximum,
    minimum,
    substitute,
    symbol,
    total,
)
from epimap.symbolic.tape import Mask, Values

LOWEST, NONFINITE, RECRUITS = "watch:lowest", "watch:nonfinite", "watch:recruits"
PROBABILITY, EARLY_PEAK, PEAK = "watch:probability", "watch:early", "watch:peak"
WEIGHT = "mean:"
_STEP = "step:measured"
"""Not the clock, which would rule out the shortcut. It falls behind once turns are skipped, but
the orbit then only repeats values that it has had."""
_TURNING = 72


@dataclass(frozen=True)
class PassResult:
    values: dict[str, Any]
    """At the end. `growth:` is the largest log growth of the vectors."""
    orbit: NDArray[Any]
    """The kept values, as (time, column, point)."""
    repeats: Mask
    """Whether the orbit repeats exactly. Its `growth:` then means nothing."""


@dataclass(frozen=True)
class Passes:
    """The recurrences that a point goes through, in order."""

    system: System
    vectors: tuple[Tangent, ...]
    blank: dict[str, float]
    """The accumulators' starting values."""
    transient: Recurrence
    turn: Recurrence | None
    """The end of the transient, in which vectors turn to the direction that grows fastest."""
    mark: Recurrence
    measure: Recurrence
    end: Recurrence

    def run(self, start: Values, transient: int, steps: int, kept: int = 0) -> PassResult:
        updated = self.measure.updated
        shortcut = Shortcut(self.system, self.vectors, timed=CLOCK in updated)
        turning = min(transient, _TURNING) if self.turn else 0
        values = shortcut.drop(
            self.transient, {**self.blank, **start, _STEP: transient}, transient - turning
        )
        if self.turn:
            values = shortcut.drop(self.turn, values, turning)
        if self.vectors:
            values = self.mark.run(values)
        sums = [(x, f"lost:{x[5:]}") for x in updated if x.startswith("mean:")]
        observed = any(name.startswith(("mean:", "min:", "max:")) for name in updated)
        values = shortcut.measure(self.measure, values, steps - kept, sums, observed=observed)
        recorded = [name for name in updated if name.startswith("orbit:") and kept]
        values, orbit = self.measure.trace(values, kept, recorded)
        values = self.end.run(values)
        return PassResult(
            values, orbit, shortcut.repeats | np.zeros(values[NONFINITE].size, dtype=bool)
        )


@remembered()
def passes_of(
    system: System,
    core: System,
    columns: tuple[str, ...],
    measures: frozenset[Measure],
    vectors: tuple[Tangent, ...],
    *,
    timed: bool = False,
    watched: bool = True,
) -> Passes:
    """`system` is run, and only its `core` is watched."""
    step, watch = state_step(system, timed=timed), _watch(core)
    blank = dict.fromkeys([LOWEST, NONFINITE, RECRUITS, PROBABILITY], 0.0) | blanks(vectors)
    step_and_watch = step | watch if watched else step
    transient = dict(step_and_watch)
    measure = step_and_watch | carried(vectors, counted=True)
    mark = {f"mark:{each.label}": each.log_length for each in vectors}
    # The watch looks at a state as it is left, so the last one is looked at here.
    end = {name: watch[name] for name in (LOWEST, NONFINITE)}
    if vectors:
        end["growth:"] = reduce(maximum, (x - symbol(name) for name, x in mark.items()))
    peaks = measures & {"max", "time_of_max"}
    if peaks and core.infected:
        infected = total(step[name] for name in core.infected)
        for updates, name in ((transient, EARLY_PEAK), (measure, PEAK)):
            updates[name], blank[name] = maximum(symbol(name), infected), 0.0

    shown = {name: system.outputs[name] for name in columns}
    for name, value in substitute(shown, step).items():
        low, high, mean = (symbol(f"{key}:{name}") for key in ("min", "max", "mean"))
        if "final" in measures:
            end[f"final:{name}"] = shown[name]
        if "orbit" in measures:
            measure[f"orbit:{name}"] = value
        if "min" in measures:
            measure[low.name], blank[low.name] = minimum(low, value), math.inf
        if peaks:
            measure[high.name], blank[high.name] = maximum(high, value), -math.inf
        if "time_of_max" in measures:
            when, measure[_STEP] = symbol(f"time_of_max:{name}"), symbol(_STEP) + 1
            measure[when.name], blank[when.name] = if_less(high, value, measure[_STEP], when), 0.0
        if "mean" in measures:
            # Kahan's sum, so that a billion steps lose no digits.
            lost = symbol(f"lost:{name}")
            term = value * symbol(WEIGHT) - lost
            measure |= {mean.name: mean + term, lost.name: (mean + term) - mean - term}
            blank |= {mean.name: 0.0, lost.name: 0.0}

    # A vector with a single component cannot turn.
    turning = carried((x for x in vectors if len(x.moved) > 1), counted=False)
    turn = Recurrence(transient | turning) if turning else None
    return Passes(
        system, vectors, blank, Recurrence(transient), turn, *map(Recurrence, (mark, measure, end))
    )


def _watch(system: System) -> dict[str, Expr]:
    """Updates that remember a negative or non-finite value."""
    watch = {
        LOWEST: lowest(LOWEST, system.nonnegative.values()),
        NONFINITE: symbol(NONFINITE) + nan_unless_finite(system.widest_columns),
    }
    if system.recruitment is not None:
        watch[RECRUITS] = lowest(RECRUITS, [system.recruitment])
    if system.probabilities:
        watch[PROBABILITY] = lowest(PROBABILITY, system.probabilities.values())
    return watch


@remembered()
def _beginning(system: System, start: Start) -> Recurrence:
    return Recurrence(system.start(start))


def compiled_start(model: Model, varied: Values) -> dict[str, Any]:
    """On the compiled path, so that a point's bits do not depend on the size of its batch."""
    return _beginning(model.whole, model.start).run({**model.inputs, **varied, **CLOCK_AT_START})


def count_points(conditions: Any) -> int:
    """At how many points any of the conditions holds."""
    return int(np.count_nonzero(reduce(np.logical_or, conditions, False)))
