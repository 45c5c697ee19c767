"""Newton's method for F(x) = x, at many points at once."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from epimap.symbolic.tape import Array, Indexes, Mask
from epimap.tolerances import NOISE, PRECISION, ROUNDING, SAME, SMALL, TINY

SINGULAR = 1e-11
"""J − 1 this near to singular is so, as along a continuum."""
_WIPED_OUT = 1e-7
"""A step that leaves this share of a variable was aimed at 0."""
_RANK = 1e-14
"""A singular value this far below the largest is rounding."""


@dataclass(frozen=True)
class Iterate:
    """One pass of Newton's method, for each of many states."""

    states: Array
    after: Array
    jacobians: Array
    error: Array
    solved: Any
    moved: Array
    """The next guess, or where it is `solved`, the root."""


def largest(values: Array) -> Array:
    """The largest size along the last axis, which numpy is slow to find when that is short."""
    return np.asarray(reduce(np.maximum, np.moveaxis(np.abs(values), -1, 0)))


def own_units(states: Array, jacobians: Array) -> Array:
    """The size of the terms that make up each variable's next value, and so of its rounding.

    Against this, a share beside a count of 1e8 keeps its digits, and a trace of infection that is
    still shrinking does not pass for steady.
    """
    sizes = np.abs(states)
    units = sizes.copy()
    for j in range(states.shape[1]):
        units += np.where(sizes[:, j, None] > 0, np.abs(jacobians[:, :, j]) * sizes[:, j, None], 0)
    return np.where(units > 0, units, np.maximum(SMALL * largest(states), TINY)[:, None])


def newton(
    linearised: Callable[[Indexes, Array], tuple[Array, Array]],
    seeds: Array,
    periods: Indexes,
    tries: int,
    judge: Callable[[Indexes, Iterate], tuple[Array, Mask, Mask]],
) -> tuple[Array, Mask]:
    """From each seed: the root, and whether one was accepted.

    Both functions get the numbers of the seeds that are still going. `linearised` gives F and its
    Jacobian. `judge` gives the next states, which of them are accepted, and which may go on.
    """
    roots, found = seeds.copy(), np.zeros(len(seeds), dtype=bool)
    going, states, before = np.arange(len(seeds)), seeds, np.full(len(seeds), np.inf)
    for _ in range(tries):
        if not going.size:
            break
        now = _iterate(states, *linearised(going, states), periods[going], before)
        moved, accepted, hopeful = judge(going, now)
        roots[going[accepted]], found[going[accepted]] = moved[accepted], True
        on = np.flatnonzero(hopeful & ~now.solved)
        going, states, before = going[on], moved[on], now.error[on]
    return roots, found


def _iterate(states: Array, after: Array, jacobians: Array, period: Any, before: Array) -> Iterate:
    """`before` holds the errors of the last pass. A state is solved when its residual is down to
    rounding, or has stopped falling just short of that."""
    given = states, after, jacobians
    # What is 0 and stays so is not moved. Its slopes may be infinite, as under I^0.97, and it has
    # no unit to weigh them by.
    if (absent := (states == 0) & (after == 0)).any():
        jacobians = np.where(absent[:, None, :], 0, jacobians)
    units, residuals = own_units(states, jacobians), after - states
    error, steps = largest(residuals / units), np.zeros(states.shape)
    if (off := np.flatnonzero(error != 0)).size:
        steps[off] = newton_steps(jacobians[off], residuals[off], units[off])
    size = largest(steps / units)
    # Where a multiplier is near 1, a small residual with a long step is a bottleneck and no root.
    solved = (error <= NOISE) & (error > before / 2) & (size <= NOISE)
    if (at := np.flatnonzero(solved)).size:
        # Nor is a steady gain that no step can undo, however small it is beside a large state.
        left = residuals[at] + (jacobians[at] @ steps[at, :, None])[..., 0] - steps[at]
        gains = np.where(np.abs(after[at]) > np.abs(states[at]), left / units[at], 0)
        solved[at] = largest(gains) <= np.maximum(error[at] / 2, ROUNDING)
    solved |= error <= PRECISION * period
    steps[solved & ~(size <= SAME)] = 0
    # Rounding in the solution must not bring back what is absent.
    faint = np.abs(steps) <= NOISE * size[:, None] * units
    steps[absent & (faint | solved[:, None])] = 0
    moved = states + steps
    # What a conserved sum leaves over carries that sum's rounding, yet may be plainly dwindling.
    dwindles = (np.abs(after) < (1 - SAME) * np.abs(states)) & (np.abs(moved) <= ROUNDING * units)
    moved[dwindles | (np.abs(moved) <= _WIPED_OUT * np.abs(states))] = 0
    return Iterate(*given, error, solved & ((states != 0) | (after == 0)).all(axis=1), moved)


def newton_steps(jacobians: Array, residuals: Array, scale: Array) -> Array:
    """The δ with (J − 1)·δ = −residual, for each of a stack of Jacobians.

    Along a continuum of equilibria J − 1 is singular. The step then lies in its range, so that
    it keeps whatever the map conserves, such as the size of a closed population.
    """
    size = residuals.shape[1]
    A = jacobians * (scale[:, None, :] / scale[:, :, None]) - np.eye(size)
    b, steps = -residuals / scale, np.full(residuals.shape, np.nan)
    regular: Any
    if size == 1:
        regular, steps = np.abs(A[:, 0, 0]) > SINGULAR, b / A[:, 0]
    elif size == 2:
        # In closed form, since a sweep asks at every point and LAPACK takes microseconds.
        (p, q), (r, s) = A[:, 0].T, A[:, 1].T
        determinant = p * s - q * r
        regular = np.abs(determinant) > SINGULAR * (abs(p) + abs(q) + abs(r) + abs(s))
        steps[:, 0] = (s * b[:, 0] - q * b[:, 1]) / determinant
        steps[:, 1] = (p * b[:, 1] - r * b[:, 0]) / determinant
    else:
        # A second right-hand side, in general position, is magnified if the matrix is singular.
        probe = np.broadcast_to(np.sin(np.arange(1.0, size + 1) ** 2), b.shape)
        regular = np.isfinite(A).all(axis=(1, 2))
        regular[regular] = np.linalg.slogdet(A[regular])[0] != 0
        solved = np.linalg.solve(A[regular], np.stack([b, probe], axis=2)[regular])
        steps[regular] = solved[:, :, 0]
        regular[regular] = np.abs(solved[:, :, 1]).max(axis=1) < 1 / SINGULAR

    singular = np.flatnonzero(~regular)
    singular = singular[np.isfinite(A[singular]).all(axis=(1, 2))]
    if singular.size:
        left, values, _ = np.linalg.svd(A[singular])
        span = left * (values > 10 * SINGULAR)[:, None, :]
        inverse = span @ np.linalg.pinv(A[singular] @ span, rcond=_RANK)
        steps[singular] = (inverse @ b[singular, :, None])[:, :, 0]
    return np.asarray(steps * scale)


def nearest_singularity(states: Array, jacobians: Array) -> tuple[Array, Array]:
    """How near each J − 1 is to singular, and the direction in which it is nearest."""
    scale = np.minimum(own_units(states, jacobians), largest(states)[:, None] + TINY)
    A = jacobians * (scale[:, None, :] / scale[:, :, None]) - np.eye(scale.shape[1])
    A = np.where(np.isfinite(A), A, 2 * np.eye(scale.shape[1]))
    # Singular values hold for a double eigenvalue, which has half its digits. But a variable at 0
    # has no unit to go by, and a poor one makes any matrix look singular.
    values, vectors = np.linalg.eig(A)
    each, nearest = np.arange(len(A)), np.abs(values).argmin(axis=1)
    gaps = np.abs(values[each, nearest])
    slack = np.where(gaps > SAME, gaps, np.minimum(gaps, np.linalg.svd(A, compute_uv=False)[:, -1]))
    return slack, vectors[each, :, nearest].real * scale
