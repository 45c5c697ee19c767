"""One orbit, step by step, with a warning wherever it stops meaning what it seems to."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epimap.analysis.outbreak import RT
from epimap.analysis.simulate.columns import Columns
from epimap.analysis.simulate.request import SimulateRequest
from epimap.analysis.simulate.result import ScenarioResult, Trajectory
from epimap.analysis.simulate.scenarios import about, within
from epimap.caches import remembered
from epimap.dynamics.orbits.cautions import out_of_range
from epimap.dynamics.orbits.start import start_notices, starting_values
from epimap.dynamics.orbits.stepping import nan_unless_finite, state_step
from epimap.dynamics.stability.growth import recovers
from epimap.errors import RequestError
from epimap.kernels.recurrence import Batch, Recurrence
from epimap.models.model import Model
from epimap.models.system import System
from epimap.notices import Notice
from epimap.reading.wording import listed
from epimap.symbolic.expression import CLOCK, SMALLEST_NORMAL, Expr, if_equal, if_less, symbol
from epimap.symbolic.tape import Array, Tape, Values

_BATCH_NUMBERS = 2**19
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
    base = _trajectory(request)
    if not request.changed:
        return base
    runs, warnings = {}, list(base.warnings)
    for name, changed in request.changed.items():
        try:
            runs[name] = _trajectory(changed)
        except RequestError as error:
            raise RequestError(within(name, x) for x in error.faults) from None
        notices = [*runs[name].warnings, *_lost_default(request.built, changed.built)]
        warnings += [replace(x, message=about(name, x.message)) for x in notices]
    t = max((each.t for each in (base, *runs.values())), key=len)

    def padded(run: Trajectory) -> dict[str, Array]:
        """One that diverges is null from there on."""
        return {k: np.append(x, np.full(t.size - x.size, np.nan)) for k, x in run.series.items()}

    scenarios = {name: ScenarioResult(padded(run), run.summary) for name, run in runs.items()}
    return Trajectory(t, padded(base), base.summary, scenarios, warnings)


def _lost_default(base: Model, changed: Model) -> Iterator[Notice]:
    if base.has_default_start and base.start.defaults and not changed.start.defaults:
        before, after = starting_values(base), starting_values(changed)
        unnamed = (x for x in base.whole.variables if x not in changed.start.named)
        if lost := [x for x in unnamed if before[x] != 0 and after.get(x) == 0]:
            message = f"its initial replaces the default start, and leaves {listed(lost)} at 0."
            yield Notice("no_initial", f'{message} Send an "initial" in the request too.')


def _trajectory(request: SimulateRequest) -> Trajectory:
    model, system, columns = request.built, request.built.whole, Columns(request)
    watched = _watched(system)
    start = starting_values(model) | watched.unseen
    last, recorded = request.transient + request.steps, [*system.variables, CLOCK]
    matrix = len(model.system.infected) ** 2 if RT in request.derived else 0
    batch = max(_BATCH_NUMBERS // (len(recorded) + len(request.columns) + 4 * matrix), 64)

    orbit, first = Batch(watched.recurrence, start), columns.begins
    orbit.advance(first)
    while first <= last and first < orbit["diverged:"][0]:
        count = min(batch, (request.transient if first < request.transient else last + 1) - first)
        # Events are noted as a state is left, so each state is taken one step further.
        states = np.empty((len(recorded), count + 1))
        states[:, 0] = [orbit[name][0] for name in recorded]
        states[:, 1:] = orbit.advance(count, recorded)[:, :, 0].T
        if sound := int(min(count, orbit["diverged:"][0] - first)):
            columns.add(first, sound, start | dict(zip(recorded, states[:, :sound], strict=True)))
        first += count

    events = {name: float(orbit[name][0]) for name in watched.unseen}
    end = min(last + 1, events["diverged:"])
    t = np.arange(request.transient, end, min(request.every, last + 1))
    warnings = [
        *_warnings(model, start, events, min(last, events["diverged:"])),
        *start_notices(model),
        *columns.warnings(t),
    ]
    return Trajectory(t.astype(np.int64), columns.series(t.size), columns.summary(t), {}, warnings)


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
