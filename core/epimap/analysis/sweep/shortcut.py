"""Skipping the rest of an orbit once it repeats.

An orbit that has reached a short stable cycle soon repeats bit for bit, and from then on it
must. So whole turns can be skipped with no tolerance to choose: the state is the one that
iteration would give, and a sum grows by one turn's worth each turn. An orbit that only nearly
repeats is iterated to the end.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from epimap.dynamics.orbits.stepping import Tangent
from epimap.dynamics.stability.growth import MOST_SQUARED
from epimap.kernels.recurrence import Batch, Recurrence
from epimap.models.system import System
from epimap.symbolic.tape import Values

COMMON_PERIOD = 24
"""A multiple of the common periods."""


class Shortcut:
    """Takes one batch of points through its transient and then its measured steps."""

    def __init__(self, system: System, vectors: tuple[Tangent, ...], *, timed: bool) -> None:
        self._variables = system.variables
        self._usable = not timed and all(len(each.moved) <= MOST_SQUARED for each in vectors)
        self.repeats: Any = False
        """Whether each point has skipped turns. Its vectors have not been carried through those."""

    def drop(self, recurrence: Recurrence, values: Values, steps: int) -> dict[str, Any]:
        batch = Batch(recurrence, values)
        batch.advance(steps % COMMON_PERIOD)
        self._turns(batch, steps // COMMON_PERIOD, (), known=self.repeats)
        return batch.values()

    def measure(
        self,
        recurrence: Recurrence,
        values: Values,
        steps: int,
        sums: Sequence[tuple[str, str]],
        *,
        observed: bool,
    ) -> dict[str, Any]:
        """`sums` names each running sum, with what rounding has added to it. The orbit is
        `observed` if the recurrence keeps anything of it beside the vectors."""
        batch = Batch(recurrence, values)
        # A point that repeats need not run again, unless there is something to see on its cycle.
        self._turns(batch, steps // COMMON_PERIOD, sums, known=self.repeats & (not observed))
        batch.advance(steps % COMMON_PERIOD)
        return batch.values()

    def _turns(
        self, batch: Batch, turns: int, sums: Sequence[tuple[str, str]], *, known: Any
    ) -> None:
        """Run each point until it repeats or `turns` are done."""
        if not self._usable:
            batch.advance(turns * COMMON_PERIOD)
            return
        names = [name for pair in sums for name in pair]
        skipped, before = batch.advance_until_repeat(
            COMMON_PERIOD, turns, self._variables, names, known
        )
        at = np.flatnonzero(skipped)
        for name, excess in sums:
            period = batch[name][at] - before[name][at] - (batch[excess][at] - before[excess][at])
            batch[name][at] += skipped[at] * period
        self.repeats = self.repeats | (skipped > 0)
