"""A sweep's measures at a batch of points, on the compiled path."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimap.analysis.epidemiology.disease_free import host_start
from epimap.analysis.epidemiology.reproduction import largest_R0s
from epimap.analysis.iteration.shortcut import Shortcut
from epimap.analysis.iteration.start import by_name
from epimap.analysis.iteration.stepping import (
    CLOCK_AT_START,
    SUPERSTABLE,
    Tangent,
    blanks,
    carried,
    rare_strains,
    spoilt,
    state_step,
    whole_tangent,
)
from epimap.analysis.sweeps.endings import Endings
from epimap.kernels.recurrence import Recurrence
from epimap.kernels.tape import Values
from epimap.models.expression import Expr, if_less, maximum, minimum, substitute, symbol
from epimap.models.model import Model
from epimap.models.system import CLOCK, EXISTS, Host, Start, System, initial_name
from epimap.requests.sweep import BY_COLUMN, Measure, SweepRequest

FINE, NEGATIVE, DIVERGED, OUT_OF_RANGE = range(4)

_LOWEST, _SPOILT, _RECRUITS = "watch:lowest", "watch:spoilt", "watch:recruits"
_WEIGHT = "mean:"


@dataclass(frozen=True)
class Stages:
    """The recurrences that a point goes through, in order."""

    system: System
    vectors: tuple[Tangent, ...]
    blank: dict[str, float]
    """The accumulators' starting values."""
    transient: Recurrence
    mark: Recurrence
    measure: Recurrence
    end: Recurrence


@lru_cache(maxsize=64)
def _stages(
    system: System,
    columns: tuple[str, ...],
    measures: frozenset[Measure],
    vectors: tuple[Tangent, ...],
    *,
    timed: bool = False,
    watched: bool = True,
) -> Stages:
    """`growth:` ends as the largest log growth of the `vectors`."""
    step, watch = state_step(system, timed=timed), _watch(system)
    blank = {_LOWEST: 0.0, _SPOILT: 0.0, _RECRUITS: 0.0} | blanks(vectors)
    step_and_watch = step | watch if watched else step
    # The transient only turns a vector, and one with a single component cannot turn.
    transient = step_and_watch | carried((x for x in vectors if len(x.moved) > 1), counted=False)
    measure = step_and_watch | carried(vectors, counted=True)
    mark = {f"mark:{each.label}": each.log_length for each in vectors}
    # The watch looks at a state as it is left, so the last one is looked at here.
    end = {name: watch[name] for name in (_LOWEST, _SPOILT)}
    if vectors:
        end["growth:"] = reduce(maximum, (x - symbol(name) for name, x in mark.items()))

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

    return Stages(system, vectors, blank, *map(Recurrence, (transient, mark, measure, end)))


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


def _run(
    request: SweepRequest, stages: Stages, start: Values, columns: tuple[str, ...] = ()
) -> tuple[dict[str, Any], NDArray[Any]]:
    """The values at the end, and the kept orbit of the `columns`."""
    shortcut = Shortcut(stages.system, stages.vectors, timed=CLOCK in stages.transient.updated)
    values = shortcut.drop(stages.transient, {**start, **stages.blank}, request.transient)
    if stages.vectors:
        values = stages.mark.run(values)
    sums = [(f"mean:{name}", f"lost:{name}") for name in columns if "mean" in request.measures]
    kept = request.kept if columns else 0
    observed = bool(columns and {"mean", "min", "max"} & {*request.measures})
    values = shortcut.measure(stages.measure, values, request.steps - kept, sums, observed=observed)
    values, orbit = stages.measure.trace(values, kept, [f"orbit:{x}" for x in columns if kept])
    return stages.end.run(values), orbit


def measure(request: SweepRequest, varied: Values, tally: Counter[str]) -> dict[str, NDArray[Any]]:
    """`status` and each measure, points first. `tally` counts the points that need a warning."""
    model, measures = request.built, frozenset(request.measures)
    system, count = model.system, len(next(iter(varied.values())))
    weight = 2.0 ** -request.steps.bit_length()
    start = _start(model, varied) | {_WEIGHT: weight}
    vectors = (whole_tangent(system),) if "lyapunov" in measures else ()
    sound = _stays_sound(model, start)
    stages = _stages(system, request.columns, measures & {*BY_COLUMN}, vectors, watched=not sound)
    values: Values
    if measures <= {"R0", "invasion_exponent"} and sound:
        values, orbit = {**start, **dict.fromkeys(stages.blank, np.zeros(count))}, np.empty(0)
    else:
        values, orbit = _run(request, stages, start, request.columns)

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
        exponent = found["lyapunov"] = values["growth:"] / request.steps
        tally["superstable"] += _count([alive & (exponent < SUPERSTABLE)])
        tally["undefined_lyapunov"] += _count([alive & ~(exponent < math.inf)])
    if measures & {"period", "persists", "basin"}:
        endings = Endings(request, start, values, alive)
        found |= endings.periods(tally) if "period" in measures else {}
        found |= endings.fates(tally) if measures & {"persists", "basin"} else {}
    found = {name: x if name == "basin" else _nulled(x, alive) for name, x in found.items()}
    if measures & {"R0", "invasion_exponent"}:
        found |= _thresholds(request, varied, start, status < OUT_OF_RANGE, tally)

    for code in (NEGATIVE, DIVERGED, OUT_OF_RANGE):
        tally[f"status_{code}"] += _count([status == code])
    tally["negative_recruitment"] += _count([(status < OUT_OF_RANGE) & (values[_RECRUITS] < 0)])
    vanished = (alive & (start[v] != 0) & (values[v] == 0) for v in system.variables)
    tally["underflow"] += _count(vanished) * bool(measures & {*BY_COLUMN, "lyapunov", "period"})
    return {"status": status, **found}


def _stays_sound(model: Model, start: Values) -> bool:
    """Whether the orbits are sure to stay finite and non-negative, so that no watch is needed.

    The catalogue's flows move shares of a compartment, and three of its laws bound the recruits.
    """
    member, bounded = model.member, ("constant", "ricker", "beverton_holt")
    if not (member and member.recruitment in bounded and model.system.stages) or model.schedules:
        return False
    names = (*model.system.parameters, *model.system.variables)
    sizes = np.concatenate([np.ravel(np.abs(start[name])) for name in names])
    return bool(((sizes == 0) | ((sizes > 1e-30) & (sizes < 1e30))).all())


def _count(conditions: Any) -> int:
    """At how many points any of the conditions holds."""
    return int(np.count_nonzero(reduce(np.logical_or, conditions, False)))


def _nulled(values: NDArray[Any], usable: NDArray[np.bool_]) -> NDArray[Any]:
    """One NaN for every kind of missing value, so that results can be compared bit for bit."""
    usable = usable.reshape(-1, *[1] * (values.ndim - 1))
    finite = np.isfinite(values)
    whole = usable.all() and finite.all() and len(values) == len(usable)
    return values if whole else np.where(usable & finite, values, np.nan)


@lru_cache(maxsize=64)
def _beginning(system: System, start: Start) -> Recurrence:
    return Recurrence(system.start(start))


def _start(model: Model, varied: Values) -> dict[str, Any]:
    """On the compiled path, so that a point's bits do not depend on the size of its batch."""
    return _beginning(model.system, model.start).run({**model.inputs, **varied, **CLOCK_AT_START})


def _out_of_range(request: SweepRequest, varied: Values, start: Values) -> Any:
    bad = np.isnan(start.get(EXISTS, 0)) | np.zeros(len(next(iter(varied.values()))), dtype=bool)
    for name in request.varied_parameters():
        bad |= np.logical_not(request.model.admits(name, varied[name]))
    for name in request.varied_initial() if request.built.system.nonnegative else ():
        bad |= varied[initial_name(name)] < 0
    return bad


def _thresholds(
    request: SweepRequest,
    varied: Values,
    start: Values,
    valid: NDArray[np.bool_],
    tally: Counter[str],
) -> dict[str, NDArray[Any]]:
    """R0 and the invasion exponent. Like /thresholds they are about the host without disease."""
    model, found = request.built.for_thresholds(), {}
    system = model.system
    start = start if model is request.built else _start(model, varied)
    if "R0" in request.measures:
        found["R0"], unstable = largest_R0s(system, start, valid.size)
        tally["unstable_host"] += _count([valid & (unstable == 1)])
        tally["undefined_R0"] += _count([valid & ~np.isfinite(found["R0"])])
    if "invasion_exponent" in request.measures:
        host, rare = system.without_disease, rare_strains(system, alone=True)
        start = {**start, **by_name(host, host_start(system, start, valid.size))}
        end, _ = _run(request, _stages(host, (), frozenset(), rare, timed=system.timed), start)
        living = ~np.isnan(end[_SPOILT])
        if system.host and system.stages:
            living &= _lives(system.host).run(start)["lives:"] == 1
        elif system.stages:
            living &= sum(np.abs(end[name]) for name in host.variables) > 0
        exponent = found["invasion_exponent"] = np.where(
            living, end["growth:"] / request.steps, np.nan
        )
        tally["undefined_invasion"] += _count([valid & ~np.isfinite(exponent)])
    return {name: _nulled(x, valid) for name, x in found.items()}


@lru_cache(maxsize=64)
def _lives(host: Host) -> Recurrence:
    """1 where the host neither dies out nor grows without bound."""
    return Recurrence({"lives:": if_less(0, host.equilibrium, 1, host.closed)})
