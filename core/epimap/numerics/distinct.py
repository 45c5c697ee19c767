"""Telling equal rows of a large table."""

import numpy as np

from epimap.symbolic.tape import Array, Indexes


def distinct(keys: Array) -> tuple[Indexes, Indexes]:
    """The first of each kind of row, and the number of each row's kind, as they first appear."""
    if not len(keys):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    # Sorting whole rows is slow, so they are sorted by a hash, which is then checked.
    bits = np.ascontiguousarray(keys).view(np.uint64)
    hashes = np.zeros(len(keys), np.uint64)
    for column in bits.T:
        hashes = (hashes ^ (hashes >> np.uint64(29)) ^ column) * np.uint64(0x9E3779B97F4A7C15)
    _, first, kind = np.unique(hashes, return_index=True, return_inverse=True)
    if (bits != bits.take(first[kind], axis=0)).any():
        _, first, kind = np.unique(bits, axis=0, return_index=True, return_inverse=True)
    return np.sort(first), np.argsort(np.argsort(first))[kind.ravel()]
