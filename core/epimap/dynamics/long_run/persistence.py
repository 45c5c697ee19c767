"""Whether each strain is holding its own along an orbit that has not settled on a cycle.

A window of the orbit is cut into blocks. A strain's growth from block to block is that of its
mean size; once it has underflowed, that of a rare strain along the same orbit.
"""

import math
from dataclasses import dataclass

import numpy as np

from epimap.caches import remembered
from epimap.dynamics.orbits.orbits import Orbits
from epimap.dynamics.orbits.start import stacked
from epimap.dynamics.orbits.stepping import (
    blanks,
    carried,
    lowest,
    nan_unless_finite,
    rare_strains,
    state_step,
)
from epimap.kernels.recurrence import Batch, Recurrence
from epimap.models.system import System
from epimap.numerics.blocks import block_error, block_mean
from epimap.symbolic.expression import ZERO, if_equal, if_less, symbol, total
from epimap.symbolic.tape import Array, Mask
from epimap.tolerances import NEGLIGIBLE, NOISE

BLOCKS = 8
VANISHING = 1e-80
"""A population this small is extinct. Products of a few of its variables have yet to underflow."""
_DEPTH, _COLLAPSED, _LOWEST = "watch:depth", "watch:collapsed", "watch:lowest"


@dataclass(frozen=True)
class Window:
    """What a stretch of each orbit showed. The strains' masks are (orbit, strain)."""

    states: Array
    diverged: Mask
    collapsed: Mask
    """Whether the whole state dwindled to nothing. It is left at about `VANISHING`."""
    negative: Mask
    persists: Mask
    doubtful: Mask
    growing: Mask


@remembered()
def _watched(system: System) -> Recurrence:
    step, depth, collapsed = state_step(system), symbol(_DEPTH), symbol(_COLLAPSED)
    size = total(abs(symbol(name)) for name in system.variables)
    next_size = total(abs(step[name]) for name in system.variables)
    # A population that the disease wipes out must be stopped before it underflows, or the
    # infected would vanish first and let it recover. A crash in one step is something else.
    crossing = if_less(
        next_size, VANISHING, if_less(size, VANISHING, 0, if_less(depth, 8, 0, 1)), 0
    )
    watch = {
        _DEPTH: if_less(size, math.sqrt(VANISHING), depth + 1, 0),
        _COLLAPSED: if_equal(collapsed, 0, crossing if system.uninfected else ZERO, 1),
        _LOWEST: lowest(_LOWEST, system.nonnegative.values()),
        "watch:nonfinite": symbol("watch:nonfinite") + nan_unless_finite(system.widest_columns),
    }
    for strain, names in system.strains.items():
        watch[f"sum:{strain}"] = symbol(f"sum:{strain}") + total(abs(symbol(x)) for x in names)
    step |= {name: if_equal(collapsed, 0, step[name], symbol(name)) for name in system.variables}
    return Recurrence(step | watch | carried(rare_strains(system, alone=False), counted=True))


def watch(orbits: Orbits, states: Array, steps: int, transient: int) -> Window:
    system, count = orbits.system, len(states)
    rare, recurrence = rare_strains(system, alone=False), _watched(system)
    batch = Batch(
        recurrence, dict.fromkeys(recurrence.updated, 0) | orbits.at(states) | blanks(rare)
    )
    lengths = np.diff(np.arange(BLOCKS + 1) * steps // BLOCKS)
    sizes, rates = np.empty((2, BLOCKS, count, len(rare)))
    with np.errstate(all="ignore"):
        # The transient is a block too, whose entries the last one overwrites.
        for block, length in enumerate([transient, *lengths.tolist()], -1):
            batch.advance(length)
            for i, strain in enumerate(rare):
                norm = np.sqrt(sum(batch[name] ** 2 for name in strain.moved))
                rates[block, :, i] = batch[strain.doublings] * math.log(2) + np.log(norm)
                sizes[block, :, i] = np.log(batch[f"sum:{strain.label}"] / length)
                for name, part in strain.start.items():
                    batch[name][:] = np.where(norm > 0, batch[name] / norm, part)
                batch[strain.doublings][:] = batch[f"sum:{strain.label}"][:] = 0
        ends = stacked(batch.values(), system.variables, count)
        whole = np.log(np.abs(ends).max(axis=1, keepdims=True) if system.uninfected else 1)
        return Window(
            ends,
            np.isnan(batch["watch:nonfinite"]) | ~np.isfinite(ends).all(axis=1),
            batch[_COLLAPSED] == 1,
            batch[_LOWEST] < 0,
            *_judged(sizes - whole, np.clip(rates, -1e6, 1e6)),
        )


def _trend(changes: Array) -> tuple[Array, Array]:
    """The mean of changes from block to block, and three times its standard error."""
    return (mean := block_mean(changes)), block_error(changes, mean) + NOISE


def _judged(sizes: Array, rates: Array) -> tuple[Mask, Mask, Mask]:
    """From each block's log size and log growth when rare: persists, doubtful and growing."""
    changes = np.diff(sizes, axis=0)
    changes = np.where(np.isfinite(changes), changes, rates[1:])
    (change, error), (rare, rare_error) = _trend(changes), _trend(rates)
    negligible = ~(sizes[-2:].max(axis=0) > math.log(NEGLIGIBLE))
    growing = change > error
    falling = (change < -error) | (changes < -NOISE).all(axis=0)
    steady = (np.ptp(sizes, axis=0) < math.log(3)) & ~falling & ~negligible
    # A strain that still falls may be nearing a level, however well it would grow if rare.
    holds = steady | growing | ((rare > rare_error) & ~(falling & ~negligible))
    # After an outbreak the susceptible may take years to build up again.
    recovering = (np.diff(rates, axis=0) > NOISE * np.abs(rates[1:])).all(axis=0)
    dies = ~holds & negligible & (rare < -rare_error) & ~recovering
    likely = np.where(negligible, rare > 0, ~falling | (changes[-1] > changes[0] / 2))
    return holds | (~dies & likely), ~holds & ~dies, growing
