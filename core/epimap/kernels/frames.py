"""The numba kernel that carries an orthonormal frame through a sequence of matrices."""

import math

import numpy as np

from epimap.kernels.jit import kernel
from epimap.symbolic.tape import Array


@kernel("void(f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1])")
def carry_frame(matrices: Array, frame: Array, triangles: Array) -> None:
    """For each matrix A in turn, factor A·frame as frame'·R, and store R in `triangles`.

    Givens rotations keep the frame orthonormal when A is singular, and exact zeros exact.
    """
    size = frame.shape[0]
    for t in range(matrices.shape[0]):
        for i in range(size):
            for j in range(size):
                entry = 0.0
                for k in range(size):
                    entry += matrices[t, i, k] * frame[k, j]
                triangles[t, i, j] = entry
        for i in range(size):
            for j in range(size):
                frame[i, j] = 1.0 if i == j else 0.0
        for j in range(size):
            for i in range(j + 1, size):
                if triangles[t, i, j] == 0:
                    continue
                # A converging frame's entries pass through the subnormal numbers, whose hypot has
                # too few digits to give a rotation.
                larger = max(abs(triangles[t, j, j]), abs(triangles[t, i, j]))
                c, s = triangles[t, j, j] / larger, triangles[t, i, j] / larger
                length = math.sqrt(c * c + s * s)
                c, s = c / length, s / length
                for k in range(size):
                    upper, lower = triangles[t, j, k], triangles[t, i, k]
                    triangles[t, j, k] = c * upper + s * lower
                    triangles[t, i, k] = c * lower - s * upper if k > j else 0.0
                    left, right = frame[k, j], frame[k, i]
                    frame[k, j], frame[k, i] = c * left + s * right, c * right - s * left


def triangles_of(matrices: Array, frame: Array) -> Array:
    """The R factors. `frame` is left as it is after the last matrix."""
    triangles = np.empty(matrices.shape)
    carry_frame(np.require(matrices, np.float64, ["C", "W"]), frame, triangles)
    return triangles
