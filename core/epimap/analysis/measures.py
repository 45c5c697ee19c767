"""A sweep's measures at a batch of points, on the compiled path."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimap.analysis.demography import unstable
from epimap.analysis.periods import Orbits, settle
from epimap.analysis.reproduction import threshold_expressions
from epimap.analysis.shortcut import Shortcut
from epimap.analysis.start import start_expressions
from epimap.analysis.stepping import (
    DOUBLINGS,
    SUPERSTABLE,
    generic_direction,
    spoilt,
    state_step,
    tangent_step,
)
from epimap.kernels.recurrence import Recurrence
from epimap.kernels.tape import Values
from epimap.models.expression import (
    Expr,
    if_less,
    log,
    maximum,
    minimum,
    substitute,
    symbol,
    total,
)
from epimap.models.model import Model, Start
from epimap.models.parameters import lookup
from epimap.models.sis import Sis, system_of
from epimap.models.system import System, initial_name
from epimap.requests.sweep import BY_COLUMN, Measure, SweepRequest

FINE, NEGATIVE, DIVERGED, OUT_OF_RANGE = range(4)

_LOWEST, _SPOILT, _RECRUITS = "watch:lowest", "watch:spoilt", "watch:recruits"
_WEIGHT, _LOG_LENGTH = "mean:", "tangent:log_length"


@dataclass(frozen=True)
class Stages:
    """The recurrences that a point goes through, in order."""

    blank: dict[str, float]
    """The accumulators' starting values."""
    begin: Recurrence
    transient: Recurrence
    mark: Recurrence
    measure: Recurrence
    end: Recurrence


@lru_cache(maxsize=64)
def _stages(
    sis: Sis, start: Start, columns: tuple[str, ...], measures: frozenset[Measure]
) -> Stages:
    system = system_of(sis)
    step, watch = state_step(system), _watch(system)
    blank = {_LOWEST: 0.0, _SPOILT: 0.0, _RECRUITS: 0.0}
    transient, measure = step | watch, step | watch
    # The watch looks at a state as it is left, so the last one is looked at here.
    end = {name: watch[name] for name in (_LOWEST, _SPOILT)}
    mark: dict[str, Expr] = {}

    shown = {name: system.outputs[name] for name in columns}
    for name, value in substitute(shown, step).items():
        low, high, mean = (symbol(f"{key}:{name}") for key in ("min", "max", "mean"))
        if "final" in measures:
            end[f"final:{name}"] = shown[name]
        if "orbit" in measures:
            measure[f"orbit:{name}"] = value
        if "min" in measures:
            measure[low.name], blank[low.name] = minimum(low, value), math.inf
        if "max" in measures:
            measure[high.name], blank[high.name] = maximum(high, value), -math.inf
        if "mean" in measures:
            # Kahan's sum, so that a billion steps lose no digits.
            lost = symbol(f"lost:{name}")
            term = value * symbol(_WEIGHT) - lost
            measure |= {mean.name: mean + term, lost.name: (mean + term) - mean - term}
            blank |= {mean.name: 0.0, lost.name: 0.0}

    if "lyapunov" in measures:
        transient |= tangent_step(system, counted=False)
        measure |= tangent_step(system, counted=True)
        direction = generic_direction(system)
        blank |= {**direction, DOUBLINGS: 0.0}
        length = 0.5 * log(total(symbol(name) * symbol(name) for name in direction))
        mark[_LOG_LENGTH] = length
        end["lyapunov:"] = symbol(DOUBLINGS) * math.log(2) + (length - symbol(_LOG_LENGTH))

    begin = start_expressions(sis, start)
    begin["start:size"] = substitute(system.columns, begin)["T"]
    return Stages(blank, *map(Recurrence, (begin, transient, mark, measure, end)))


def _watch(system: System) -> dict[str, Expr]:
    """Updates that remember a negative or non-finite value."""

    def least(name: str, values: list[Expr]) -> Expr:
        return reduce(lambda low, x: if_less(x, low, x, low), values, symbol(name))

    watch = {
        _LOWEST: least(_LOWEST, list(system.nonnegative.values())),
        _SPOILT: symbol(_SPOILT) + spoilt(system.sums),
    }
    if system.recruitment is not None:
        watch[_RECRUITS] = least(_RECRUITS, [system.recruitment])
    return watch


@lru_cache(maxsize=64)
def _threshold(system: System) -> Recurrence:
    R0 = reduce(maximum, (x.R0 for x in threshold_expressions(system).values()))
    return Recurrence({"R0:": R0, "unstable:": unstable(system.host)})


def stages_of(request: SweepRequest) -> Stages:
    model = request.built
    return _stages(model.sis, model.start, request.columns, frozenset(request.measures))


def measure(request: SweepRequest, varied: Values, tally: Counter[str]) -> dict[str, NDArray[Any]]:
    """`status` and each measure, points first. `tally` counts the points that need a warning."""
    model, stages, measures = request.built, stages_of(request), set(request.measures)
    count = len(next(iter(varied.values())))
    weight = 2.0 ** -request.steps.bit_length()
    start = stages.begin.run({**model.inputs, **varied, **stages.blank, _WEIGHT: weight})
    shortcut = Shortcut(model.system, tangent="lyapunov" in measures)
    values = shortcut.drop(stages.transient, start, request.transient)
    if "lyapunov" in measures:
        values = stages.mark.run(values)
    sums = [(f"mean:{name}", f"lost:{name}") for name in request.columns if "mean" in measures]
    values = shortcut.measure(stages.measure, values, request.steps - request.kept, sums)
    kept = [f"orbit:{name}" for name in request.columns] if request.kept else []
    values, orbit = stages.measure.trace(values, request.kept, kept)
    values = stages.end.run(values)

    status = np.zeros(count, np.uint8)
    status[values[_LOWEST] < 0] = NEGATIVE
    status[np.isnan(values[_SPOILT])] = DIVERGED
    status[_out_of_range(request, varied, start)] = OUT_OF_RANGE
    alive = status < DIVERGED

    found: dict[str, NDArray[Any]] = {}
    for key in measures.intersection(BY_COLUMN):
        for i, name in enumerate(request.columns):
            found[f"{key}/{name}"] = orbit[:, i].T if key == "orbit" else values[f"{key}:{name}"]
            if key == "mean":
                found[f"mean/{name}"] = found[f"mean/{name}"] / (weight * request.steps)
    tally["undefined_output"] += _count(
        alive & ~np.isfinite(x).reshape(count, -1).all(axis=1) for x in found.values()
    )
    if "lyapunov" in measures:
        exponent = found["lyapunov"] = values["lyapunov:"] / request.steps
        tally["superstable"] += _count([alive & (exponent < SUPERSTABLE)])
        tally["undefined_lyapunov"] += _count([alive & ~(exponent < math.inf)])
    if "period" in measures:
        found["period"] = _periods(request, values, alive, tally)
    found = {name: _nulled(x, alive) for name, x in found.items()}
    if "R0" in measures:
        found["R0"] = _R0(model, start, status < OUT_OF_RANGE, tally)

    for code in (NEGATIVE, DIVERGED, OUT_OF_RANGE):
        tally[f"status_{code}"] += _count([status == code])
    tally["negative_recruitment"] += _count([(status < OUT_OF_RANGE) & (values[_RECRUITS] < 0)])
    vanished = (alive & (start[v] != 0) & (values[v] == 0) for v in model.system.variables)
    tally["underflow"] += _count(vanished)
    return {"status": status, **found}


def _count(conditions: Any) -> int:
    """At how many points any of the conditions holds."""
    return int(np.count_nonzero(reduce(np.logical_or, conditions, False)))


def _nulled(values: NDArray[Any], usable: NDArray[np.bool_]) -> NDArray[Any]:
    """One NaN for every kind of missing value, so that results can be compared bit for bit."""
    usable = usable.reshape(-1, *[1] * (values.ndim - 1))
    return np.where(usable & np.isfinite(values), values, np.nan)


def _out_of_range(request: SweepRequest, varied: Values, start: Values) -> Any:
    # A limiting system with no equilibrium to hold has no size.
    bad = np.isnan(start["start:size"])
    for name in request.varied_parameters():
        bad |= ~lookup(name).admits(varied[name])  # type: ignore[union-attr]
    for name in request.varied_initial():
        bad |= varied[initial_name(name)] < 0
    return bad


def _periods(
    request: SweepRequest, values: Values, alive: NDArray[np.bool_], tally: Counter[str]
) -> NDArray[Any]:
    system, period = request.built.system, np.full(len(alive), np.nan)
    if alive.any():
        states = np.stack([values[name][alive] for name in system.variables], axis=1)
        settled = settle(Orbits(system, values)[alive], states, request.max_period)
        period[alive] = np.where(settled.period > 0, settled.period, np.nan)
        tally["repelling"] += _count([settled.repelling])
    return period


def _R0(model: Model, start: Values, valid: NDArray[np.bool_], tally: Counter[str]) -> NDArray[Any]:
    values = _threshold(model.for_thresholds().system).run(start)
    tally["unstable_host"] += _count([valid & (values["unstable:"] == 1)])
    tally["undefined_R0"] += _count([valid & ~np.isfinite(values["R0:"])])
    return _nulled(values["R0:"], valid)
