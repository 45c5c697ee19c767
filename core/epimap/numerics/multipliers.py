"""The eigenvalues of a product of matrices, the small ones too.

Multiplying out a long cycle's Jacobians loses every eigenvalue far below the largest. Carrying
a frame round the cycle instead leads to its periodic Schur form, whose diagonal blocks hold
eigenvalues of like size.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

from epimap.symbolic.tape import Array

_TURNS = 24
_ALIKE = 1e-4
"""A product's eigenvalues keep twelve digits while the least is this share of the largest."""
_SPLIT = 1e-14
"""Entries this small below the diagonal mean that the frame has converged there."""


def generic_frame(inside: int, size: int) -> Array:
    """An orthonormal frame whose first columns span the first `inside` axes, and no fewer."""
    entries = np.sin(np.arange(1.0, size * size + 1) ** 2).reshape(size, size)
    entries[inside:, :inside] = 0
    return np.ascontiguousarray(np.linalg.qr(entries)[0])


def product(matrices: Array) -> tuple[Array, float]:
    """The last matrix times … times the first, as a matrix and the logarithm of a factor."""
    logarithm = 0.0
    while len(matrices) > 1:
        exponents = np.frexp(np.abs(matrices).max(axis=(1, 2)))[1]
        matrices = np.ldexp(matrices, -exponents[:, None, None])
        logarithm += float(exponents.sum()) * np.log(2)
        paired = len(matrices) // 2 * 2
        matrices = np.concatenate([matrices[1:paired:2] @ matrices[:paired:2], matrices[paired:]])
    return matrices[0], logarithm


def log_radius(matrices: Array) -> float:
    """The logarithm of the product's spectral radius; NaN if a matrix is not finite."""
    if not np.isfinite(matrices).all():
        return np.nan
    matrix, logarithm = product(matrices)
    with np.errstate(divide="ignore"):
        return float(np.log(np.abs(np.linalg.eigvals(matrix)).max()) + logarithm)


def multipliers(matrices: Array) -> tuple[NDArray[np.complex128], Array]:
    """The product's eigenvalues, largest first, and the logarithms of their moduli.

    The logarithms hold where the eigenvalues are beyond a double. The matrices must be finite.
    """
    blocks = [product(matrices)]
    moduli = np.abs(np.linalg.eigvals(blocks[0][0]))
    if len(matrices) > 1 and moduli.min() < _ALIKE * moduli.max():
        blocks = _schur_blocks(matrices)
    spectra = [np.linalg.eigvals(matrix).astype(np.complex128) for matrix, _ in blocks]
    values = np.concatenate(spectra)
    factors = np.repeat([logarithm for _, logarithm in blocks], [x.size for x in spectra])
    with np.errstate(all="ignore"):
        logs, grown = np.log(np.abs(values)) + factors, np.exp(factors)
        values = np.where(values.imag == 0, values.real * grown, values * grown)
    order = np.lexsort((-values.imag, -logs))
    return values[order], logs[order]


def _schur_blocks(matrices: Array) -> list[tuple[Array, float]]:
    # numba takes half a second to import, which an equilibrium's eigenvalues need not pay.
    from epimap.kernels.frames import triangles_of

    size = matrices.shape[1]
    frame = generic_frame(0, size)
    for _ in range(_TURNS):
        before = frame.copy()
        triangles = triangles_of(matrices, frame)
        turn = before.T @ frame
        cuts = [i for i in range(1, size) if np.abs(turn[i:, :i]).max() < _SPLIT]
        if len(cuts) == size - 1:
            break
    spans = [slice(*pair) for pair in itertools.pairwise([0, *cuts, size])]
    return [product(np.concatenate([triangles[:, s, s], turn[None, s, s]])) for s in spans]
