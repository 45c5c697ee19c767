"""A sweep's measures at a batch of points, on the compiled path."""

import math
from collections import Counter
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimap.analysis.epidemiology.reproduction import at_the_start, largest_R0s
from epimap.analysis.iteration.growth import recovers
from epimap.analysis.iteration.orbits import Mask, Orbits
from epimap.analysis.iteration.seasons import season_of
from epimap.analysis.iteration.shortcut import LAP
from epimap.analysis.iteration.start import all_recovering, stacked
from epimap.analysis.iteration.stepping import (
    CLOCK_AT_START,
    SUPERSTABLE,
    whole_tangent,
)
from epimap.analysis.sweeps.endings import Endings
from epimap.analysis.sweeps.exponents import invasion, lyapunov
from epimap.analysis.sweeps.passes import (
    EARLY_PEAK,
    LOWEST,
    PEAK,
    PROBABILITY,
    RECRUITS,
    SPOILT,
    WEIGHT,
    Ran,
    passes_of,
)
from epimap.caches import remembered
from epimap.kernels.recurrence import Recurrence
from epimap.models.expression import dependents
from epimap.models.model import Model
from epimap.models.system import EXISTS, Start, System, initial_name
from epimap.models.tape import Values
from epimap.requests.sweep import BY_COLUMN, SweepRequest

FINE, NEGATIVE, DIVERGED, OUT_OF_RANGE = range(4)
_HIDDEN = 1.25
"""A peak this many times the measured one is no mere luck of a chaotic orbit."""
_LONG_RUN = {"period", "persists", "basin"}


def measure(request: SweepRequest, varied: Values, tally: Counter[str]) -> dict[str, NDArray[Any]]:
    """`status` and each measure, points first. `tally` counts the points that need a warning."""
    model, measures = request.built, frozenset(request.measures)
    system, count = model.system, len(next(iter(varied.values())))
    weight = 2.0 ** -request.steps.bit_length()
    start = _start(model, varied) | {WEIGHT: weight}
    ran = _run(request, start, count)
    values = ran.values

    status = np.zeros(count, np.uint8)
    status[values[LOWEST] < 0] = NEGATIVE
    status[np.isnan(values[SPOILT])] = DIVERGED
    status[_out_of_range(request, varied, start)] = OUT_OF_RANGE
    alive, valid = status < DIVERGED, status < OUT_OF_RANGE

    found: dict[str, NDArray[Any]] = {}
    for key in measures.intersection(BY_COLUMN):
        for i, name in enumerate(request.columns):
            found[f"{key}/{name}"] = (
                ran.orbit[:, i].T if key == "orbit" else values[f"{key}:{name}"]
            )
            if key == "mean":
                found[f"mean/{name}"] = found[f"mean/{name}"] / (weight * request.steps)
    tally["undefined_output"] += _count(
        alive & ~np.isfinite(x).reshape(count, -1).all(axis=1) for x in found.values()
    )
    season = season_of(model, request.varied_parameters())
    orbits = Orbits(system, start, season)
    at_end = orbits.later(request.transient + request.steps)
    endings = Endings(request, orbits, start, values, alive) if measures & _LONG_RUN else None
    if "lyapunov" in measures:
        exponent = lyapunov(request, at_end, ran, alive, endings.cycles if endings else None, tally)
        found["lyapunov"] = exponent
        tally["superstable"] += _count([alive & (exponent < SUPERSTABLE)])
        tally["undefined_lyapunov"] += _count([alive & ~(exponent < math.inf)])
    if endings:
        found |= endings.periods(tally) if "period" in measures else {}
        found |= endings.fates(tally) if measures & {"persists", "basin"} else {}
    found = {name: x if name == "basin" else _nulled(x, alive) for name, x in found.items()}
    if measures & {"R0", "invasion_exponent"}:
        found |= _thresholds(request, varied, start, valid, tally)

    for code in (NEGATIVE, DIVERGED, OUT_OF_RANGE):
        tally[f"status_{code}"] += _count([status == code])
    tally["negative_recruitment"] += _count([valid & (values[RECRUITS] < 0)])
    tally["probability"] += _count([valid & (values[PROBABILITY] < 0)])
    if PEAK in values and dependents([system.outputs[x] for x in request.columns], system.infected):
        rose = values[EARLY_PEAK] > _HIDDEN * sum(start[name] for name in system.infected)
        tally["hidden_peak"] += _count(
            [alive & rose & (values[EARLY_PEAK] > _HIDDEN * values[PEAK])]
        )
    if measures & {*BY_COLUMN, "lyapunov", "period"}:
        tally["underflow"] += _lost_to_underflow(at_end, start, values, alive)
    return {"status": status, **found}


def _run(request: SweepRequest, start: Values, count: int) -> Ran:
    """The orbits with the disease in them, with the counts only if something shows those."""
    model, measures = request.built, frozenset(request.measures)
    core, by_column, sound = model.system, measures & {*BY_COLUMN}, _stays_sound(model, start)
    shown = [core.outputs[name] for name in request.columns if by_column]
    listed = {*model.stated.infected} & {*core.counts} if "persists" in measures else set()
    counted = "basin" in measures or listed or dependents(shown, core.counts)
    vectors = (whole_tangent(core),) if "lyapunov" in measures else ()
    # A delay's infected may take some steps to become the sum of their lags.
    delayed = by_column and any(x is not model.whole.step[k] for k, x in core.step.items())
    system = model.whole if counted or delayed else core
    passes = passes_of(system, core, request.columns, by_column, vectors, watched=not sound)
    if measures <= {"R0", "invasion_exponent"} and sound:
        values = {**start, **dict.fromkeys(passes.blank, np.zeros(count))}
        return Ran(values, np.empty(0), np.zeros(count, dtype=bool))
    # With one value a point, even where nothing that is run depends on the axes.
    return passes.run(
        {**start, SPOILT: np.zeros(count)}, request.transient, request.steps, request.kept
    )


def _lost_to_underflow(orbits: Orbits, start: Values, end: Values, alive: Mask) -> int:
    """At how many points something has reached 0 that would have grown back."""
    system = orbits.system
    lost = {name: alive & (end[name] == 0) for name in system.variables}
    at = np.flatnonzero(reduce(np.logical_or, (x & (start[k] != 0) for k, x in lost.items())))
    # A strain that was never there was not lost.
    for names in system.strains.values():
        began = reduce(np.logical_or, (start[name] != 0 for name in names))
        lost |= {name: lost[name] & began for name in names}
    states, unit = stacked(end, system.variables, alive.size), orbits.season.period or 1
    for steps in [2 * LAP] * (not system.timed) + [unit * -(-1024 // unit)]:
        if at.size:
            marks = {name: x[at] for name, x in lost.items()}
            at = at[recovers(system, orbits[at].at(states[at]), marks, steps)]
    return at.size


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


@remembered()
def _beginning(system: System, start: Start) -> Recurrence:
    return Recurrence(system.start(start))


def _start(model: Model, varied: Values) -> dict[str, Any]:
    """On the compiled path, so that a point's bits do not depend on the size of its batch."""
    return _beginning(model.whole, model.start).run({**model.inputs, **varied, **CLOCK_AT_START})


def _out_of_range(request: SweepRequest, varied: Values, start: Values) -> Any:
    bad = np.isnan(start.get(EXISTS, 0)) | np.zeros(len(next(iter(varied.values()))), dtype=bool)
    for name in request.varied_parameters():
        bad |= np.logical_not(request.model.admits(name, varied[name]))
    for name in request.varied_initial() if request.built.stated.nonnegative else ():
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
    start = all_recovering(system, start if model is request.built else _start(model, varied))
    if "R0" in request.measures:
        found["R0"], unstable = largest_R0s(system, start, valid.size)
        tally["unstable_host"] += _count([valid & (unstable == 1)])
        if not (model.member or system.timed) and model.start.named:
            outbreak = (at_the_start(system, start, valid.size) > 1) & ~(found["R0"] >= 1)
            tally["outbreak_first"] += _count([valid & outbreak & np.isfinite(found["R0"])])
        tally["undefined_R0"] += _count([valid & ~np.isfinite(found["R0"])])
    if "invasion_exponent" in request.measures:
        season = season_of(model, request.varied_parameters())
        exponent = found["invasion_exponent"] = invasion(request, system, season, start, valid.size)
        tally["undefined_invasion"] += _count([valid & ~np.isfinite(exponent)])
    return {name: _nulled(x, valid) for name, x in found.items()}
