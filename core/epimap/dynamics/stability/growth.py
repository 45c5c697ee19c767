"""How fast small changes grow: exactly round a cycle, and for variables that have reached 0."""

import math

import numpy as np

from epimap.caches import remembered
from epimap.dynamics.orbits.stepping import LEFT, Tangent, carried, held, rescaled, state_step
from epimap.dynamics.stability.jacobian import spectral_radii
from epimap.kernels.recurrence import Recurrence
from epimap.models.system import System
from epimap.symbolic.expression import if_equal, maximum, symbol, total
from epimap.symbolic.tape import Array, Values
from epimap.tolerances import NEUTRAL

MOST_SQUARED = 6
"""With more rows, the square of a matrix takes longer to compile than it saves."""
_SQUARINGS = 40


@remembered()
def _carrying(system: System, vectors: tuple[Tangent, ...], timed: bool, alike: bool) -> Recurrence:
    """For points that all take as many steps, if `alike`, or else each its own."""
    updates = state_step(system, timed=timed) | carried(vectors, counted=True)
    return Recurrence(updates) if alike else held(updates)


def cycle_exponents(
    system: System,
    vectors: tuple[Tangent, ...],
    values: Values,
    points: np.ndarray,
    steps: np.ndarray | int,
    *,
    timed: bool = False,
) -> Array:
    """(vector, point): the log growth per step where `points` of `values` repeat after `steps`.

    It comes from the period's largest multiplier. One vector's own growth would not do: it swings
    where that multiplier is one of a complex pair, and within a long season.
    """
    found = np.empty((len(vectors), points.size))
    if not found.size:
        return found
    recurrence, own = (
        _carrying(system, vectors, timed, isinstance(steps, int)),
        {name for x in vectors for name in x.blank},
    )
    start = {name: values[name] for name in recurrence.read if name not in {*own, LEFT}}
    start = {name: x[points] if np.size(x) > 1 else x for name, x in start.items()}
    start |= {LEFT: steps} | {x.doublings: np.zeros(points.size) for x in vectors}
    # A period's Jacobian has as its columns what the period makes of each unit vector.
    columns = [
        recurrence.run(
            start | {k: float(i == j) for x in vectors for i, k in enumerate(x.moved)},
            int(np.max(steps)),
        )
        for j in range(max(len(each.moved) for each in vectors))
    ]
    with np.errstate(all="ignore"):
        for i, vector in enumerate(vectors):
            used = columns[: len(vector.moved)]
            doublings = np.array([column[vector.doublings] for column in used])
            most = doublings.max(axis=0)
            matrices = np.array([[column[name] for column in used] for name in vector.moved])
            if len(used) > 1:
                matrices = np.ldexp(matrices, np.maximum(doublings - most, -2000).astype(np.int32))
            found[i] = (_log_radii(matrices) + most * math.log(2)) / steps
    found[np.abs(found) <= NEUTRAL / steps] = 0
    return found


def _log_radii(matrices: Array) -> Array:
    """For matrices as (row, column, point). LAPACK takes microseconds, and a sweep has many."""
    size = len(matrices)
    if size == 1:
        return np.asarray(np.log(np.abs(matrices[0, 0])))
    if not 2 < size <= MOST_SQUARED:
        return np.log(spectral_radii(matrices.transpose(2, 0, 1)))
    entries = {f"M{i}{j}": matrices[i, j] for i in range(size) for j in range(size)}
    power = _squaring(size).run(entries | {"doublings": 0.0}, _SQUARINGS)
    rest = np.log(sum(np.abs(power[name]) for name in entries))
    return np.asarray((power["doublings"] * math.log(2) + rest) / 2**_SQUARINGS)


@remembered()
def _squaring(size: int) -> Recurrence:
    """M ← M², where M is its entries times 2 to the power `doublings`."""
    span = range(size)
    M = [[symbol(f"M{i}{j}") for j in span] for i in span]
    squared, gained = rescaled(
        {f"M{i}{j}": total(M[i][k] * M[k][j] for k in span) for i in span for j in span}
    )
    return Recurrence(squared | {"doublings": 2 * symbol("doublings") + gained})


@remembered()
def _regrowing(system: System) -> tuple[Recurrence, Tangent]:
    direction = {name: symbol(f"trace:{name}") for name in system.variables}
    moved = {
        f"trace:{name}": if_equal(symbol(f"lost:{name}"), 0, 0, slope)
        for name, slope in system.slopes(system.step, direction).items()
    }
    trace = Tangent("trace:", moved)
    peak = {"peak:": maximum(symbol("peak:"), symbol(trace.doublings))}
    return Recurrence(state_step(system) | trace.step(counted=True) | peak), trace


def recovers(system: System, values: Values, lost: Values, steps: int) -> np.ndarray:
    """Whether a trace of the variables marked in `lost` would grow back within `steps`.

    It does if it ends larger than it began, or if on the way it gains a factor beyond what unlike
    units could account for.
    """
    recurrence, trace = _regrowing(system)
    marks = {f"{key}:{k}": lost[k] * 1.0 for k in system.variables for key in ("lost", "trace")}
    end = recurrence.run({**values, **marks, "peak:": 0.0, trace.doublings: 0.0}, steps)
    size = sum(end[name] for name in trace.moved)
    grown = end[trace.doublings] > np.log2(1 + sum(lost.values()))
    return np.asarray(~np.isfinite(size) | grown | (end["peak:"] > 64))
