"""One orbit, step by step, with a warning wherever it stops meaning what it seems to."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epimap.analysis.simulate.request import SimulateRequest
from epimap.analysis.simulate.result import Trajectory
from epimap.caches import remembered
from epimap.dynamics.orbits.cautions import out_of_range
from epimap.dynamics.orbits.start import outputs_tape, start_notices, starting_values
from epimap.dynamics.orbits.stepping import nan_unless_finite, state_step
from epimap.dynamics.stability.growth import recovers
from epimap.kernels.recurrence import Recurrence
from epimap.models.model import Model
from epimap.models.system import System
from epimap.notices import Notice
from epimap.symbolic.expression import CLOCK, SMALLEST_NORMAL, Expr, if_equal, if_less, symbol
from epimap.symbolic.tape import Tape, Values

_BATCH = 2**16
_MOST_TRACES = 8


@dataclass(frozen=True)
class _Watched:
    """The map, with a row for each event that holds the first step at which it happened."""

    recurrence: Recurrence
    unseen: dict[str, float]


@remembered()
def _watched(system: System) -> _Watched:
    step, now = state_step(system), symbol(CLOCK)
    times = {
        f"negative:{name}": if_less(x, 0, now, math.inf) for name, x in system.nonnegative.items()
    }
    times["diverged:"] = if_equal(nan_unless_finite(system.widest_columns), 0, math.inf, now)
    times |= {f"leaving:{k}": if_less(x, 0, now, math.inf) for k, x in system.probabilities.items()}
    if system.recruitment is not None:
        times["recruitment:"] = if_less(system.recruitment, 0, now, math.inf)
    for name, new in ((name, step[name]) for name in system.variables):
        times[f"zero:{name}"] = if_equal(symbol(name), 0, math.inf, if_equal(new, 0, now, math.inf))
    first: dict[str, Expr] = {k: if_less(t, symbol(k), t, symbol(k)) for k, t in times.items()}
    recurrence = Recurrence({**step, **first, CLOCK: now + 1})
    return _Watched(recurrence, dict.fromkeys(times, math.inf))


def simulate(request: SimulateRequest) -> Trajectory:
    model, system, every = request.built, request.built.whole, request.every
    watched = _watched(system)
    start = starting_values(request.built) | watched.unseen
    count = request.steps // every + 1
    last = request.transient + (count - 1) * every

    values = watched.recurrence.run(start, request.transient) if request.transient else start
    tape, recorded = outputs_tape(system, request.columns), [*system.variables, CLOCK]
    table = np.empty((len(request.columns), count))
    for row, value in enumerate(tape(values).values()):
        table[row, :1] = value
    for done in range(1, count, _BATCH):
        steps = min(_BATCH, count - done) * every
        values, states = watched.recurrence.trace(values, steps, recorded, every)
        batch = tape(start | dict(zip(recorded, states[:, :, 0].T, strict=True)))
        for row, value in enumerate(batch.values()):
            table[row, done : done + _BATCH] = value

    # Events are noted as a state is left, so the last state takes one more step to check.
    values = watched.recurrence.run(values)
    events = {name: float(values[name][0]) for name in watched.unseen}
    t = np.arange(request.transient, min(last + 1, events["diverged:"]), min(every, last + 1))
    series = dict(zip(request.columns, table[:, : t.size], strict=True))
    warnings = [
        *_warnings(model, start, events, min(last, events["diverged:"])),
        *start_notices(model),
    ]
    for name in (name for name in series if name not in system.columns):
        if (bad := np.flatnonzero(~np.isfinite(series[name]))).size:
            message = f"{name} is infinite or undefined at {bad.size} of the steps."
            warnings.append(Notice("undefined", message, int(t[bad[0]])))
    return Trajectory(t.astype(np.int64), series, warnings)


def _warnings(
    model: Model, start: Values, events: dict[str, float], last: float
) -> Iterator[Notice]:
    system = model.whole
    step, name = min(
        ((events[f"leaving:{x}"], x) for x in system.probabilities), default=(last, "")
    )
    if step < last:
        yield out_of_range(name, f"at step {step:.0f}", int(step))
    if (step := events.get("recruitment:", math.inf)) < last:
        yield Notice(
            "negative_recruitment",
            f"Recruitment is negative at step {step:.0f}, where T is outside 0 to capacity. "
            "The equations were followed as written.",
            int(step),
        )
    negatives = [(events[f"negative:{name}"], name) for name in system.nonnegative]
    step, name = min(negatives, default=(math.inf, ""))
    if step <= last:
        yield Notice(
            "negative_state",
            f"{name} is negative at step {step:.0f}, so the orbit no longer describes a "
            "population. The equations were followed as written.",
            int(step),
        )
    yield from _underflow(model, start, events, last)
    if (step := events["diverged:"]) <= last:
        yield Notice(
            "diverged",
            f"The state is infinite or undefined at step {step:.0f}; the series ends before it.",
            int(step),
        )


def _underflow(
    model: Model, start: Values, events: dict[str, float], last: float
) -> Iterator[Notice]:
    """For the first variable that rounding sets to 0, and that would have grown back."""
    system, tried = model.system, list[set[str]]()
    for step, name in sorted((events[f"zero:{name}"], name) for name in system.variables):
        if step >= last or len(tried) == _MOST_TRACES or any(name in each for each in tried):
            continue
        before = _watched(model.whole).recurrence.run(start, int(step))
        if not _underflows(system, before, name):
            continue
        tried.append({name}.union(*(x for x in system.strains.values() if name in x)))
        after = _watched(model.whole).recurrence.run(before)
        lost = {k: k in tried[-1] or after[k][0] == 0 for k in system.variables}
        if recovers(system, after, lost, int(last - step))[0]:
            yield Notice(
                "underflow",
                f"{name} falls below 2.2e-308 at step {step + 1:.0f} and is set to 0. That is "
                "the limit of a double, not extinction: exactly, it would grow again.",
                int(step) + 1,
            )
            return


def _underflows(system: System, before: Values, name: str) -> bool:
    """Whether the zero that `name` reaches in the next step is rounding and not exact."""
    try:
        after = Tape({name: system.step[name]})(before, under="raise")[name]
    except FloatingPointError:
        return True
    return bool(0 < abs(after) < SMALLEST_NORMAL)
