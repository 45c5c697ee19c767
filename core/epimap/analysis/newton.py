"""The linear algebra of Newton's method for F(x) = x, at many points at once."""

from typing import Any

import numpy as np

from epimap.kernels.tape import Array

SINGULAR = 1e-11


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
        inverse = span @ np.linalg.pinv(A[singular] @ span, rcond=1e-14)
        steps[singular] = (inverse @ b[singular, :, None])[:, :, 0]
    return np.asarray(steps * scale)


def slackest(jacobians: Array, scale: Array) -> tuple[Array, Array]:
    """The smallest singular value of each scaled J − 1, and the direction that has it."""
    A = jacobians * (scale[:, None, :] / scale[:, :, None]) - np.eye(scale.shape[1])
    _, values, right = np.linalg.svd(np.where(np.isfinite(A), A, 2 * np.eye(scale.shape[1])))
    return values[:, -1], right[:, -1] * scale
