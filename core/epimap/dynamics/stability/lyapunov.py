"""The Lyapunov spectrum of an orbit that has no cycle, and what kind of motion that makes it.

A frame is carried along the orbit and re-orthonormalised at each step (Benettin and others
1980). The orbit is cut into blocks, whose spread gives the error.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from epimap.dynamics.orbits.orbits import Orbits, strain_sizes, variables_of
from epimap.dynamics.orbits.start import columns_of
from epimap.dynamics.stability.jacobian import step_and_jacobian
from epimap.models.system import System
from epimap.numerics.blocks import block_error
from epimap.numerics.multipliers import generic_frame
from epimap.symbolic.tape import Array, Mask
from epimap.tolerances import NOISE, SMALL

BLOCKS = 32
TAIL = 2048
_NUMBERS_AT_ONCE, _SHOWN_AT_ONCE = 2**16, 2**21
_OPERATIONS = 6 * 10**9


@dataclass(frozen=True)
class Stretch:
    """Statistics of some steps of one orbit."""

    steps: int
    exponents: Array
    errors: Array
    """Three standard errors."""
    inside: Mask
    """Which exponents belong to directions in which no absent strain appears."""
    low: Array
    """(block, column), for the variables and then the columns asked for."""
    high: Array
    mean: Array
    """(column)."""
    last: Array
    """The state at the end."""

    @property
    def largest(self) -> tuple[float, float]:
        """The exponent that says what kind of motion this is, and its error."""
        index = np.flatnonzero(self.inside)[np.argmax(self.exponents[self.inside])]
        return float(self.exponents[index]), float(self.errors[index])


def most_steps(system: System) -> int:
    """The longest stretch that a direct call measures."""
    size = len(system.variables)
    return max(_OPERATIONS // (size * system.operations + 3 * size**3), 2**12)


def measure_stretch(
    orbits: Orbits, state: Array, steps: int, columns: tuple[str, ...] = ()
) -> Stretch:
    # numba takes half a second to import, which requests with no orbit need not pay.
    from epimap.kernels.frames import triangles_of

    system, size = orbits.system, state.size
    absent = variables_of(system, strain_sizes(system, orbits.extent(state[None], 64)[1]) == 0)[0]
    order = np.array(system.free)[np.argsort(absent[system.free], kind="stable")]
    inside = int((~absent[order]).sum()) or order.size
    frame, blocks = generic_frame(inside, order.size), min(BLOCKS, steps)
    lengths = np.diff(np.arange(blocks + 1) * steps // blocks)
    growth, sums = np.zeros((blocks, order.size)), np.zeros(size + len(columns))
    low, high = np.full((blocks, sums.size), np.inf), np.full((blocks, sums.size), -np.inf)
    piece = max(min(_NUMBERS_AT_ONCE // size**2, _SHOWN_AT_ONCE // sums.size), 64)
    for block, length in enumerate(lengths.tolist()):
        for count in np.diff([*range(0, length, piece), length]).tolist():
            path, inputs = orbits.path(state[None], count)[:, 0], orbits.along(count)
            state, orbits, path = path[-1], orbits.later(count), path[:-1]
            jacobians = step_and_jacobian(system, inputs, path)[1][:, order][:, :, order]
            shown = columns_of(system, inputs, path, columns).values() if columns else ()
            table = np.array([*path.T, *shown])
            with np.errstate(all="ignore"):
                diagonals = triangles_of(jacobians, frame).diagonal(axis1=1, axis2=2)
                growth[block] += np.log(np.abs(diagonals.T, order="C")).sum(axis=1)
                sums += (table / steps).sum(axis=1)
            low[block] = np.minimum(low[block], table.min(axis=1))
            high[block] = np.maximum(high[block], table.max(axis=1))
    with np.errstate(all="ignore"):
        exponents = growth.sum(axis=0) / steps
        errors = block_error(growth / lengths[:, None], exponents)
    return Stretch(steps, exponents, errors, np.arange(order.size) < inside, low, high, sums, state)


def motion(stretch: Stretch) -> Literal["chaos", "quasiperiodic", "undetermined"]:
    """Both kinds must keep coming back: growth and slow decay have such exponents too."""
    (exponent, error), size = stretch.largest, stretch.last.size
    if len(stretch.low) < BLOCKS or not np.isfinite(stretch.last).all():
        return "undetermined"
    low = stretch.low[:, :size].reshape(4, -1, size).min(axis=1)
    high = stretch.high[:, :size].reshape(4, -1, size).max(axis=1)
    span, rounding = high.max(axis=0) - low.min(axis=0), NOISE * np.abs([low, high]).max()
    drift = np.maximum(np.ptp(low, axis=0), np.ptp(high, axis=0)) - rounding
    moves = span.max() > rounding
    if exponent > error and exponent * stretch.steps > 20:
        overlap = high.min(axis=0) - low.max(axis=0) + rounding
        return "chaos" if moves and (overlap >= 0).all() else "undetermined"
    flat = abs(exponent) <= error + 2 / stretch.steps and error < SMALL and stretch.steps >= 4096
    return "quasiperiodic" if flat and moves and (drift <= SMALL * span).all() else "undetermined"


def kaplan_yorke(exponents: Array) -> float:
    """The number of directions over which volumes neither grow nor shrink, by interpolation."""
    ordered = np.sort(exponents)[::-1]
    sums = np.append(0, np.cumsum(ordered))
    whole = int(np.flatnonzero(sums >= 0)[-1])
    return float(whole + (sums[whole] / -ordered[whole] if whole < ordered.size else 0))
