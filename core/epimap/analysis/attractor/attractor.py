"""Where one orbit ends up: its kind, its exponents, and each compartment on it."""

import math
from collections.abc import Iterator

import numpy as np

from epimap.analysis.attractor.request import AttractorRequest
from epimap.analysis.attractor.result import Attractor, Compartment
from epimap.dynamics.long_run.classification import (
    LEAST_STEPS,
    AttractorKind,
    OrbitEnd,
    find_attractor,
)
from epimap.dynamics.orbits.cautions import biology_notices, early_notices
from epimap.dynamics.orbits.counts import counts_on_cycle, final_counts
from epimap.dynamics.orbits.orbits import Orbits, strain_sizes
from epimap.dynamics.orbits.seasons import season_of
from epimap.dynamics.orbits.start import (
    columns_of,
    listed_states,
    stacked,
    start_notices,
    starting_values,
    total_notices,
)
from epimap.dynamics.orbits.stepping import SUPERSTABLE
from epimap.dynamics.stability.jacobian import step_and_jacobian, within_sums
from epimap.dynamics.stability.lyapunov import kaplan_yorke
from epimap.models.model import Model
from epimap.notices import Notice, finite
from epimap.numerics.multipliers import multipliers
from epimap.numerics.periodicity import least_period
from epimap.reading.wording import listed
from epimap.symbolic.expression import symbols_in
from epimap.symbolic.tape import Array, Mask, Values
from epimap.tolerances import NEGLIGIBLE, NEUTRAL, NOISE, UNDERFLOWING


@np.errstate(all="ignore")
def attractor(request: AttractorRequest) -> Attractor:
    model, columns = request.built, request.columns
    system, values = model.system, starting_values(model)
    start = stacked(values, system.variables)
    orbits = Orbits(system, values, season_of(model, outputs=columns))
    end = find_attractor(
        orbits,
        start[0],
        transient=request.transient,
        steps=request.steps,
        max_period=request.max_period,
        columns=columns,
    )
    warnings = [*_warnings(end, request.steps), *(start_notices(model) or total_notices(model))]
    if not any(each.code == "probability_out_of_range" for each in warnings):
        warnings += early_notices(orbits, start[0])
    if (
        end.kind == "divergent"
        or not (end.period or end.stretch)
        or not np.isfinite(end.state).all()
    ):
        unknown = dict.fromkeys(columns, Compartment(None, None, None, None, None))
        return Attractor(end.kind, None, [], [], [], None, unknown, end.steps, warnings)

    series = _with_counts(model, values, end, columns)
    exponents, errors, inside = _exponents(end, end.path())
    order = np.argsort(-exponents, kind="stable")
    started = strain_sizes(system, start)[0] > 0
    warnings += _exponent_warnings(end, exponents, errors, inside, started)
    at_zero = not (end.state.any() or end.stretch)
    if system.structure.singular and at_zero and _dies_infected(orbits, start, end):
        message = (
            "The population dies out with the disease in it, and the equations are 0/0 there. "
            "The exponents are those of the hosts alone, who may die out more slowly."
        )
        warnings.append(Notice("undefined", message))
    period = end.state_period
    return Attractor(
        kind=end.kind,
        period=period,
        points=listed_states({name: x[:period] for name, x in series.items()}),
        lyapunov=[finite(x) for x in exponents[order]],
        lyapunov_error=[finite(x) for x in np.where(np.isfinite(exponents), errors, np.nan)[order]],
        dimension=_dimension(end.kind, exponents, errors, inside),
        compartments={
            name: _compartment(end, name, i, series[name]) for i, name in enumerate(series)
        },
        steps=end.steps,
        warnings=warnings,
    )


def _dies_infected(orbits: Orbits, start: Array, end: OrbitEnd) -> bool:
    """Whether the infected keep their share of a population on its way to 0."""
    every = max(end.steps // 256, 1)
    path = orbits.path(start, 256 * every, every)[:, 0]
    path = path[np.abs(path).max(axis=1) > UNDERFLOWING]
    shares = strain_sizes(orbits.system, path).sum(axis=1) / np.abs(path).sum(axis=1)
    return bool(shares.size and shares[-1] > shares[shares.size // 2] / 2)


def _with_counts(
    model: Model, start: Values, end: OrbitEnd, columns: tuple[str, ...]
) -> dict[str, Array]:
    """The columns along the attractor. A count has the value that this orbit leaves it at."""
    system, orbits = model.system, end.orbits
    # A stretch with no cycle is closed into one, so its first counts recall its last states.
    lead = 0 if end.period else len(system.counts)
    path = end.path(lead)
    counts = counts_on_cycle(system, orbits.inputs, path, start)
    summing = [k for k, x in system.counts.items() if k in symbols_in([x])]
    if stopped := [name for name in summing if np.isfinite(counts[name]).all()]:
        final = final_counts(model.whole, start, end.steps, stopped)
        counts = counts_on_cycle(system, orbits.inputs, path, {**start, **final})
    series = columns_of(system, orbits.along(len(path)) | counts, path, columns)
    return {name: x[lead:] for name, x in series.items()}


def _exponents(end: OrbitEnd, path: Array) -> tuple[Array, Array, Mask]:
    """The exponents, their errors, and which of them do not belong to an absent strain."""
    if end.stretch:
        return end.stretch.exponents, end.stretch.errors, end.stretch.inside
    jacobians = step_and_jacobian(end.orbits.system, end.orbits.along(end.period), path)[1]
    jacobians, size = within_sums(end.orbits.system, jacobians), len(end.orbits.system.free)
    logs = multipliers(jacobians)[1] if np.isfinite(jacobians).all() else np.full(size, np.nan)
    logs[np.abs(logs) <= NEUTRAL] = 0
    return logs / end.period, np.zeros(size), ~(logs > NOISE * 10)


def _dimension(kind: AttractorKind, exponents: Array, errors: Array, inside: Mask) -> float | None:
    if kind == "chaos":
        return finite(kaplan_yorke(exponents[inside | (exponents < 0)]))
    if kind == "quasiperiodic":
        return max(float(np.count_nonzero(inside & (exponents >= -errors))), 1.0)
    return None if kind == "undetermined" else 0.0


def _compartment(end: OrbitEnd, name: str, index: int, series: Array) -> Compartment:
    system, size = end.orbits.system, np.abs(series).max()
    with np.errstate(all="ignore"):
        column = end.state.size + index
        if end.stretch and not end.period and np.isfinite(end.stretch.mean[column]):
            lows, highs = end.stretch.low[:, column], end.stretch.high[:, column]
            low, high, mean = lows.min(), highs.max(), end.stretch.mean[column]
            sizes = np.maximum(np.abs(lows), np.abs(highs))
            lasts = sizes[-1] > NEGLIGIBLE * sizes.max()
        else:
            low, high, mean = series.min(), series.max(), series.mean()
            lasts = size != 0
        period = (
            least_period(series / (size or 1), NOISE, cyclic=end.period > 0)
            if np.isfinite(size)
            else None
        )
    persists: bool | None = bool(lasts)
    if name in system.infected:
        # One compartment of a strain can empty while the others go on.
        persists = bool(lasts or end.long_run.revived[0])
    for i, names in enumerate(system.strains.values()):
        if name in names:
            holds = None if end.long_run.doubtful[0, i] else bool(end.long_run.persists[0, i])
            persists = holds and persists
    return Compartment(finite(low), finite(high), finite(mean), period, persists)


def _warnings(end: OrbitEnd, steps: int | None) -> Iterator[Notice]:
    long_run, strains = end.long_run, np.array(list(end.orbits.system.strains))
    if end.kind == "divergent":
        yield Notice("diverged", f"The state was infinite or undefined within {end.steps} steps.")
    lasting = [] if end.kind == "divergent" else biology_notices(end.orbits, end.state, end.period)
    yield from lasting
    if long_run.negative[0] and not any(each.code == "negative_state" for each in lasting):
        message = "A compartment goes negative on the way. The equations were followed as written."
        yield Notice("negative_state", message)
    if end.doubt:
        yield end.doubt
    if end.stretch and not end.period and end.stretch.steps < (steps or LEAST_STEPS):
        message = f"A model of this size is measured over at most {end.stretch.steps} steps."
        yield Notice("work_limit", message)
    if long_run.revived[0]:
        yield Notice(
            "underflow",
            "A strain all but underflowed although it grows when rare, and was put back as a "
            "trace. It persists, but the orbit after such a dip is only approximate.",
        )
    if long_run.doubtful[0].any():
        names = listed(strains[long_run.doubtful[0]].tolist())
        yield Notice("not_converged", f"It is not yet clear whether {names} persists. Run longer.")
    # That a closed epidemic's final size goes with its start is no news.
    burnt_out = end.orbits.system.structure.closed and not long_run.persists.any()
    if end.period and long_run.cycles.neutral[0] and not (burnt_out and long_run.cycles.arrived[0]):
        yield Notice(
            "depends_on_initial" if long_run.cycles.arrived[0] else "not_converged",
            "A multiplier is on the unit circle, as along a continuum or at a bifurcation"
            + (
                ", so a nearby start may end elsewhere."
                if long_run.cycles.arrived[0]
                else ", and the orbit has not arrived yet, so the points are approximate."
            ),
        )


def _exponent_warnings(
    end: OrbitEnd, exponents: Array, errors: Array, inside: Mask, started: Mask
) -> Iterator[Notice]:
    if (exponents < SUPERSTABLE).any():
        yield Notice(
            "superstable",
            "An exponent is minus infinity (null), or under -30, where rounding may set it.",
        )
    if not (exponents < math.inf).all():
        yield Notice("undefined", "The Jacobian is not finite on the orbit, so exponents are null.")
    if (~inside & (exponents > errors)).any() and not started.all():
        yield Notice(
            "not_converged",
            "A strain that starts absent could invade, which gives a positive exponent. This "
            "attracts only while it stays absent.",
        )
