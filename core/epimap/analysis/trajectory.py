"""One orbit, step by step, with a warning wherever it stops meaning what it seems to."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from epimap.analysis.arrays import Series, Steps
from epimap.analysis.iteration.start import outputs_tape, starting_values
from epimap.analysis.iteration.stepping import spoilt, state_step
from epimap.analysis.notices import Notice
from epimap.kernels.recurrence import Recurrence
from epimap.kernels.tape import Tape, Values
from epimap.models.expression import SMALLEST_NORMAL, Expr, if_equal, if_less, symbol
from epimap.models.system import CLOCK, System
from epimap.requests.simulate import SimulateRequest

_BATCH = 2**16


@dataclass(frozen=True)
class Trajectory:
    """The value of each column at each step in `t`."""

    t: Steps
    series: dict[str, Series]
    warnings: list[Notice]


@dataclass(frozen=True)
class _Watched:
    """The map, with a row for each event that holds the first step at which it happened."""

    recurrence: Recurrence
    unseen: dict[str, float]


@lru_cache(maxsize=64)
def _watched(system: System) -> _Watched:
    step, now = state_step(system), symbol(CLOCK)
    times = {
        f"negative:{name}": if_less(x, 0, now, math.inf) for name, x in system.nonnegative.items()
    }
    times["diverged:"] = if_equal(spoilt(system.sums), 0, math.inf, now)
    if system.recruitment is not None:
        times["recruitment:"] = if_less(system.recruitment, 0, now, math.inf)
    for name, new in ((name, step[name]) for name in system.variables):
        times[f"zero:{name}"] = if_equal(symbol(name), 0, math.inf, if_equal(new, 0, now, math.inf))
    first: dict[str, Expr] = {k: if_less(t, symbol(k), t, symbol(k)) for k, t in times.items()}
    recurrence = Recurrence({**step, **first, CLOCK: now + 1})
    return _Watched(recurrence, dict.fromkeys(times, math.inf))


def simulate(request: SimulateRequest) -> Trajectory:
    system, every = request.built.system, request.every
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
    warnings = list(_warnings(system, start, events, min(last, events["diverged:"])))
    for name in (name for name in series if name not in system.columns):
        if (bad := np.flatnonzero(~np.isfinite(series[name]))).size:
            message = f"{name} is infinite or undefined at {bad.size} of the steps."
            warnings.append(Notice("undefined", message, int(t[bad[0]])))
    return Trajectory(t.astype(np.int64), series, warnings)


def _warnings(
    system: System, start: Values, events: dict[str, float], last: float
) -> Iterator[Notice]:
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
    zeros = sorted((events[f"zero:{name}"], name) for name in system.variables)
    for step, name in zeros[:3]:
        if step < last and _underflows(system, start, name, int(step)):
            yield Notice(
                "underflow",
                f"{name} falls below 2.2e-308 at step {step + 1:.0f} and is set to 0. That is "
                "the limit of a double, not extinction: exactly, it could still recover.",
                int(step) + 1,
            )
            break
    if (step := events["diverged:"]) <= last:
        yield Notice(
            "diverged",
            f"The state is infinite or undefined at step {step:.0f}; the series ends before it.",
            int(step),
        )


def _underflows(system: System, start: Values, name: str, step: int) -> bool:
    """Whether the zero that `name` reaches just after `step` is rounding and not exact."""
    before = _watched(system).recurrence.run(start, step)
    try:
        after = Tape({name: system.step[name]})(before, under="raise")[name]
    except FloatingPointError:
        return True
    return bool(0 < abs(after) < SMALLEST_NORMAL)
