"""Telling which orbits are on one attractor.

Each orbit gets a mark that depends on it alone, so that chunks of a sweep agree. Orbits with
equal keys are alike. Unequal keys may still be one attractor, by rounding or by the luck of a
chaotic orbit, and `merged` settles that from one orbit of each key.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from epimap.dynamics.orbits.orbits import Orbits, scale_of
from epimap.symbolic.tape import Array, Indexes, Mask
from epimap.tolerances import NOISE

_CLOUD = 512
_SAME_OUTLINE = 1e-5
"""An outline is rounded to 20 bits, so one cycle's can differ by ten times that."""


def _scale(low: Array, high: Array) -> Array:
    sizes = np.maximum(np.abs(low), np.abs(high))
    return np.column_stack([scale_of(sizes[:, :-1]), sizes[:, -1]])


def box_keys(low: Array, high: Array, cyclic: Mask) -> Array:
    """Each orbit's `outline`, rounded: finely for a cycle, coarsely otherwise."""
    exponents = np.frexp(_scale(low, high))[1]
    bits = np.where(cyclic, 20, 4)[:, None] - exponents
    ends = [np.ldexp(np.round(np.ldexp(end, bits)), -bits) + 0.0 for end in (low, high)]
    return np.concatenate(ends, axis=1)


def merged(
    orbits: Orbits, states: Array, periods: Indexes, low: Array, high: Array, most: int
) -> Indexes | None:
    """For each orbit, the first that is on the same attractor; None if there are over `most`.

    Cycles are the same if their periods and outlines are. Other orbits are if the states of one lie
    as near to the other's as those lie to each other.
    """
    first, wandering = np.arange(len(states)), np.flatnonzero(periods == 0)
    scale = _scale(low, high)
    clouds = np.zeros((len(states), 0, states.shape[1]))
    if wandering.size:
        path = orbits[wandering].path(states[wandering], 7 * _CLOUD, 1)[np.sort(_SAMPLE)]
        clouds = np.zeros((len(states), _CLOUD, states.shape[1]))
        clouds[wandering] = np.nan_to_num(path, posinf=0, neginf=0).transpose(1, 0, 2)
    left = np.ones(len(states), dtype=bool)
    for _ in range(most):
        i = int(left.argmax())
        others = np.flatnonzero(left & (periods == periods[i]))
        if periods[i]:
            gaps = np.maximum(np.abs(low[others] - low[i]), np.abs(high[others] - high[i]))
            same = (gaps <= _SAME_OUTLINE * scale[i]).all(axis=1)
        else:
            same = _overlaps(clouds[i] / scale[i, :-1])(clouds[others] / scale[i, :-1])
        same |= others == i
        first[others[same]], left[others[same]] = i, False
        if not left.any():
            return first
    return None


# Irregular steps, because regular ones could all fall in one band of an attractor.
_SAMPLE = np.random.default_rng(0).choice(7 * _CLOUD, _CLOUD, replace=False)


def _overlaps(cloud: Array) -> Callable[[Array], Mask]:
    tree = KDTree(cloud)
    spacing = np.quantile(tree.query(cloud, k=2)[0][:, 1], 0.75)

    def overlaps(clouds: Array) -> Mask:
        distances = tree.query(np.clip(clouds[:, ::8], -1e100, 1e100))[0]
        return np.asarray(np.quantile(distances, 0.25, axis=1) <= 2 * spacing + NOISE)

    return overlaps
