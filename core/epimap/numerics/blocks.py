"""The error of a mean along an orbit, whose steps are not independent though its blocks are."""

from functools import reduce

import numpy as np

from epimap.symbolic.tape import Array


def block_mean(blocks: Array) -> Array:
    # Row by row, because numpy adds a single column in another order, with other rounding.
    return np.asarray(reduce(np.add, blocks) / len(blocks))


def block_error(blocks: Array, mean: Array) -> Array:
    """Three standard errors of the `mean` of (block, …)."""
    variance = reduce(np.add, (blocks - mean) ** 2) / (len(blocks) - 1)
    return np.asarray(3 * np.sqrt(variance / len(blocks)))
