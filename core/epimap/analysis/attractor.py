"""Where one orbit ends up: the kind of attractor, its exponents, and each compartment on it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from epimap.analysis.biology import biology_notices
from epimap.analysis.destiny import Destinies, Windows, pursue
from epimap.analysis.jacobian import step_and_jacobian
from epimap.analysis.multipliers import multipliers
from epimap.analysis.notices import Notice, finite
from epimap.analysis.orbits import Mask, Orbits, scale_of, strain_sizes, variables_of
from epimap.analysis.periods import NOISE, settle
from epimap.analysis.persistence import BLOCKS, VANISHING
from epimap.analysis.seasons import season_of
from epimap.analysis.spectrum import (
    TAIL,
    Stretch,
    kaplan_yorke,
    measure_stretch,
    most_steps,
    motion,
)
from epimap.analysis.start import columns_of, listed_states, stacked, starting_values
from epimap.analysis.stepping import SUPERSTABLE
from epimap.kernels.tape import Array
from epimap.reading.wording import listed
from epimap.requests.long_run import AttractorRequest
from epimap.requests.sweep import LONGEST_PERIOD

Kind = Literal["equilibrium", "cycle", "quasiperiodic", "chaos", "divergent", "undetermined"]

LEAST_STEPS = 2**17
_MOST_ADAPTED = 2**21


@dataclass(frozen=True)
class Compartment:
    min: float | None
    max: float | None
    mean: float | None
    period: int | None
    """Its own, which may be shorter than the attractor's: 1 if it is constant."""
    persists: bool | None
    """Whether it stays positive. Null, with a warning, where that could not be told."""


@dataclass(frozen=True)
class Attractor:
    kind: Kind
    period: int | None
    """1 at an equilibrium; null where there is none."""
    points: list[dict[str, float]]
    """A cycle's states in order; where there is no cycle, 2,048 successive states."""
    lyapunov: list[float | None]
    """Every exponent, per step, largest first."""
    lyapunov_error: list[float | None]
    """Three standard errors of each; 0 on a cycle, where they come from the multipliers."""
    dimension: float | None
    """Kaplan–Yorke."""
    compartments: dict[str, Compartment]
    steps: int
    """How many steps were run in all."""
    warnings: list[Notice]


@dataclass(frozen=True)
class Reached:
    """The end of one orbit."""

    kind: Kind
    orbits: Orbits
    """With its clock at `state`."""
    state: Array
    lap: int
    """The steps after which state and season both repeat, or 0."""
    destiny: Destinies
    steps: int
    stretch: Stretch | None = None
    doubt: Notice | None = None

    def path(self) -> Array:
        """One lap, or a sample of the orbit."""
        return self.orbits.path(self.state[None], (self.lap or TAIL) - 1)[:, 0]

    @property
    def period(self) -> int | None:
        path = self.path() if self.lap else None
        return None if path is None else _period(path / scale_of(path).max(axis=0), cyclic=True)


def _period(series: Array, *, cyclic: bool) -> int | None:
    """The least period of a series that is measured in units of its own size."""
    count = len(series)
    returns = np.abs(series - series[0]).reshape(count, -1).max(axis=1) <= NOISE
    for period in np.flatnonzero(returns[: count // 2 + 1])[1:].tolist():
        if np.abs(series[period:] - series[:-period]).max() <= NOISE and not (
            cyclic and count % period
        ):
            return int(period)
    return count if cyclic else None


def reach(
    orbits: Orbits,
    state: Array,
    *,
    transient: int | None = None,
    steps: int | None = None,
    max_period: int = 1024,
    columns: tuple[str, ...] = (),
) -> Reached:
    """Follow one orbit. What is left out adapts, within a bound on the work."""
    system, start = orbits.system, state[None]
    started, windows = strain_sizes(system, start) > 0, Windows.within_bound(system)
    dropped, run = max(transient or 0, orbits.season.begins), 0
    if transient is not None and steps is not None:
        windows = Windows(max(steps, BLOCKS), 0, 0)
    while True:
        destiny = pursue(orbits, start, started, windows, max_period, 0 if run else dropped)
        taken, cycles = int(destiny.steps[0]), destiny.cycles
        lap, run = int(cycles.lap[0]), run + taken
        end = Reached("undetermined", orbits.later(taken), cycles.point[0], lap, destiny, run)
        if destiny.diverged[0]:
            return replace(end, kind="divergent")
        if destiny.collapsed[0]:
            return _collapse(end)
        if lap:
            return replace(end, kind="equilibrium" if end.period == 1 else "cycle")
        if cycles.repelling[0] and not destiny.revived[0]:
            return replace(end, doubt=_REPELLING)

        count = min(steps or max(LEAST_STEPS, windows.first), most_steps(system))
        if windows.last or destiny.revived[0]:
            stretch, run = measure_stretch(end.orbits, end.state, count, columns), run + count
            end = replace(end, orbits=end.orbits.later(count), state=stretch.last, steps=run)
        else:
            # The window that was just followed is the one that the request asks to measure.
            dead = variables_of(system, started & ~destiny.persists & ~destiny.doubtful)
            state = np.where(dead, 0, orbits.advance(start, dropped))[0]
            stretch = measure_stretch(orbits.later(dropped), state, count, columns)
        end = _judged(replace(end, stretch=stretch), stretch, max_period)
        final = end.doubt is not None and end.doubt.code == "work_limit"
        if not windows.last or final or (end.kind != "undetermined" and not end.lap):
            return end
        if end.lap or not np.isfinite(end.state).all():
            windows = replace(windows, least=0)
        elif steps or 4 * count > min(most_steps(system), _MOST_ADAPTED):
            return end
        else:
            windows = replace(windows, first=4 * count)
        if run > 8 * _MOST_ADAPTED + dropped + 2 * count:
            return replace(end, lap=0, doubt=_DRIFTING)
        orbits, start = end.orbits, end.state[None]


_REPELLING = Notice(
    "not_converged",
    "The orbit sits exactly on an equilibrium or cycle that is not stable, so it has not found an "
    "attractor. Move the start a little.",
)
_DRIFTING = Notice(
    "not_converged",
    "The orbit is on no stable cycle, yet it drifts or its largest exponent has no clear sign. "
    "Send a longer transient or more steps.",
)


def _judged(end: Reached, stretch: Stretch, max_period: int) -> Reached:
    """The kind of a measured orbit. One that has come upon a cycle meanwhile gets its `lap`."""
    if not np.isfinite(end.state).all():
        return replace(end, doubt=_DRIFTING)
    lap = int(settle(end.orbits, end.state[None], LONGEST_PERIOD).lap[0])
    if lap > max(max_period, end.orbits.season.period or 0):
        message = f"The orbit is on a cycle of {lap} steps, beyond max_period. Raise max_period."
        return replace(end, doubt=Notice("work_limit", message))
    kind = "undetermined" if lap else motion(stretch)
    if kind == "quasiperiodic":
        # A cycle that creeps has an exponent of 0 too, as where two strains nearly tie.
        state = end.state[None]
        creeps = end.orbits.closest_return(state, scale_of(state), 64, 0)[1][0] < 1e-6
        kind = "undetermined" if creeps else kind
    if kind == "undetermined" and end.orbits.season.period is None:
        message = (
            f"The model depends on t in a way that does not repeat within {LONGEST_PERIOD} steps, "
            "so it has no equilibria or cycles to find."
        )
        return replace(end, doubt=Notice("work_limit", message))
    if kind == "undetermined":
        return replace(end, lap=lap if end.destiny.steps[0] < end.steps else 0, doubt=_DRIFTING)
    return replace(end, kind=kind)


def _collapse(end: Reached) -> Reached:
    """An orbit that dwindles to nothing. The origin's Jacobian may not say how, as under
    frequency incidence, and the exponents are then those of the way down."""
    origin = np.zeros_like(end.state)
    lap = end.orbits.season.period or 1
    jacobian = end.orbits.lap(origin[None], lap)[1][0]
    stretch = None
    if not np.isfinite(jacobian).all() or np.abs(np.linalg.eigvals(jacobian)).max() >= 1:
        higher = end.state / math.sqrt(VANISHING) * 1e60
        sizes = np.abs(end.orbits.path(higher[None], 2**14)[:, 0]).max(axis=1)
        steps = int(np.argmax(np.append(sizes, 0) < VANISHING))
        stretch = measure_stretch(end.orbits, higher, max(steps, 2))
    return replace(end, kind="equilibrium", state=origin, lap=lap, stretch=stretch)


@np.errstate(all="ignore")
def attractor(request: AttractorRequest) -> Attractor:
    model, columns = request.built, request.columns
    system, values = model.system, starting_values(model)
    start = stacked(values, system.variables)
    end = reach(
        Orbits(system, values, season_of(model)),
        start[0],
        transient=request.transient,
        steps=request.steps,
        max_period=request.max_period,
        columns=columns,
    )
    warnings = list(_warnings(end, request.steps))
    if end.kind == "divergent" or not (end.lap or end.stretch) or not np.isfinite(end.state).all():
        unknown = dict.fromkeys(columns, Compartment(None, None, None, None, None))
        return Attractor(end.kind, None, [], [], [], None, unknown, end.steps, warnings)

    path = end.path()
    inputs = end.orbits.along(len(path))
    series = columns_of(system, inputs, path, columns)
    exponents, errors, inside = _exponents(end, path)
    order = np.argsort(-exponents, kind="stable")
    started = strain_sizes(system, start)[0] > 0
    warnings += _exponent_warnings(end, exponents, errors, inside, started)
    period = end.period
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


def _exponents(end: Reached, path: Array) -> tuple[Array, Array, Mask]:
    """The exponents, their errors, and which of them do not belong to an absent strain."""
    if end.stretch:
        return end.stretch.exponents, end.stretch.errors, end.stretch.inside
    jacobians = step_and_jacobian(end.orbits.system, end.orbits.along(end.lap), path)[1]
    size = path.shape[1]
    logs = multipliers(jacobians)[1] if np.isfinite(jacobians).all() else np.full(size, np.nan)
    return logs / end.lap, np.zeros(size), ~(logs > NOISE * 10)


def _dimension(kind: Kind, exponents: Array, errors: Array, inside: Mask) -> float | None:
    if kind == "chaos":
        return finite(kaplan_yorke(exponents[inside | (exponents < 0)]))
    if kind == "quasiperiodic":
        return max(float(np.count_nonzero(inside & (exponents >= -errors))), 1.0)
    return None if kind == "undetermined" else 0.0


def _compartment(end: Reached, name: str, index: int, series: Array) -> Compartment:
    system, size = end.orbits.system, np.abs(series).max()
    with np.errstate(all="ignore"):
        if end.stretch and not end.lap:
            column = end.state.size + index
            lows, highs = end.stretch.low[:, column], end.stretch.high[:, column]
            low, high, mean = lows.min(), highs.max(), end.stretch.mean[column]
            lasts = highs[-1] > 1e-12 * high
        else:
            low, high, mean = series.min(), series.max(), series.mean()
            lasts = high > 0
        period = _period(series / (size or 1), cyclic=end.lap > 0) if np.isfinite(size) else None
    verdict: bool | None = bool(low > 0 and lasts)
    for i, names in enumerate(system.strains.values()):
        if name in names:
            verdict = None if end.destiny.doubtful[0, i] else bool(end.destiny.persists[0, i])
            # One compartment of a strain can empty while the others go on.
            verdict = verdict and bool(lasts or end.destiny.revived[0])
    return Compartment(finite(low), finite(high), finite(mean), period, verdict)


def _warnings(end: Reached, steps: int | None) -> Iterator[Notice]:
    destiny, strains = end.destiny, np.array(list(end.orbits.system.strains))
    if end.kind == "divergent":
        yield Notice("diverged", f"The state was infinite or undefined within {end.steps} steps.")
    lasting = [] if end.kind == "divergent" else biology_notices(end.orbits, end.state, end.lap)
    yield from lasting
    if destiny.negative[0] and not any(each.code == "negative_state" for each in lasting):
        message = "A compartment goes negative on the way. The equations were followed as written."
        yield Notice("negative_state", message)
    if end.doubt:
        yield end.doubt
    if end.stretch and not end.lap and end.stretch.steps < (steps or LEAST_STEPS):
        message = f"A model of this size is measured over at most {end.stretch.steps} steps."
        yield Notice("work_limit", message)
    if destiny.revived[0]:
        yield Notice(
            "underflow",
            "A strain fell below 2.2e-308 although it grows when rare, and was put back as a "
            "trace. It persists, but the orbit after such a dip is only approximate.",
        )
    if destiny.doubtful[0].any():
        names = listed(strains[destiny.doubtful[0]].tolist())
        yield Notice("not_converged", f"It is not yet clear whether {names} persists. Run longer.")
    if end.lap and destiny.cycles.neutral[0]:
        yield Notice(
            "depends_on_initial" if destiny.cycles.arrived[0] else "not_converged",
            "A multiplier is on the unit circle, as along a continuum or at a bifurcation"
            + (
                ", so a nearby start may end elsewhere."
                if destiny.cycles.arrived[0]
                else ", and the orbit has not arrived yet, so the points are approximate."
            ),
        )


def _exponent_warnings(
    end: Reached, exponents: Array, errors: Array, inside: Mask, started: Mask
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
