"""A sweep's measures of where each orbit ends up: `period`, `persists` and the marks of `basin`."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimap.analysis.sweep.basins import mark_type, marks
from epimap.analysis.sweep.request import SweepRequest
from epimap.dynamics.long_run.following import LongRuns, Windows, follow_to_attractors, present_on
from epimap.dynamics.long_run.stable_cycles import least_periods, stable_cycles
from epimap.dynamics.orbits.orbits import Orbits, strain_sizes, variables_of, with_offspring
from epimap.dynamics.orbits.start import by_name, stacked
from epimap.numerics.distinct import distinct
from epimap.symbolic.tape import Array, Mask, Values
from epimap.tolerances import NEGLIGIBLE

_LONGEST_WINDOW = 2**16


class LongRunMeasures:
    """The orbits of a batch that are `alive`, from their values at the `start` and the `end`."""

    def __init__(
        self, request: SweepRequest, orbits: Orbits, start: Values, end: Values, alive: Mask
    ) -> None:
        system = orbits.system
        self._request, self._alive, self._steps = request, alive, request.transient + request.steps
        self._orbits = orbits[alive]
        self._starts = stacked(start, system.variables, alive.size)[alive]
        self._started = with_offspring(system, strain_sizes(system, self._starts) > 0)
        self._counts = {k: (end[k] + np.zeros(alive.size))[alive] for k in system.counts}
        ends = stacked(end, system.variables, alive.size)[alive]
        # Neighbours often end on the same bits, and one of them can then answer for all.
        inputs = [x for x in self._orbits.inputs.values() if np.size(x) > 1]
        first, self._group = distinct(np.column_stack([ends, *inputs]))
        self._distinct = self._orbits.later(self._steps)[first]
        self._settled = stable_cycles(self._distinct, ends[first], request.max_period)
        self.cycles = self._settled[self._group]
        self._lost = (self.cycles.invaders & self._started).any(axis=1)

    def _spread(self, values: NDArray[Any]) -> Array:
        found = np.full(self._alive.size, np.nan)
        found[self._alive] = values
        return found

    def periods(self, tally: Counter[str]) -> dict[str, NDArray[Any]]:
        cycles, orbits = self.cycles, self._distinct
        periods = least_periods(orbits, self._settled.point, self._settled.period)[self._group]
        periods[self._lost] = 0
        tally["repelling"] += int(np.sum(cycles.repelling | self._lost))
        tally["invadable"] += int(np.sum(cycles.invaders.any(axis=1) & ~self._lost))
        tally["unseasonal"] += periods.size * (orbits.season.period is None)
        return {"period": self._spread(np.where(periods > 0, periods, np.nan))}

    def fates(self, tally: Counter[str]) -> dict[str, NDArray[Any]]:
        measures, system, ends = self._request.measures, self._orbits.system, self._long_runs()
        found: dict[str, NDArray[Any]] = {}
        if "persists" in measures:
            lasts = by_name(system, self._by_variable(ends).astype(np.float64))
            lasts |= {name: x != 0 for name, x in self._counts.items()}
            for name in self._request.built.stated.infected:
                found[f"persists/{name}"] = self._spread(
                    np.where(ends.diverged, np.nan, lasts[name])
                )
            tally["doubtful"] += int(np.sum(ends.doubtful.any(axis=1)))
        if "basin" in measures:
            found["basin"] = np.zeros(self._alive.size, mark_type(system))
            found["basin"][self._alive] = marks(self._orbits.later(ends.steps), ends, self._counts)
            if "period" not in measures:
                tally["invadable"] += int(np.sum(ends.cycles.invaders.any(axis=1)))
        tally["diverged_later"] += int(np.sum(ends.diverged))
        return found

    def _by_variable(self, ends: LongRuns) -> Mask:
        """One compartment of a strain can empty while the others go on, and one that strains
        share, or that belongs to none, has a fate of its own."""
        system, listed = self._orbits.system, self._request.built.stated.infected
        persists = ~variables_of(system, ~ends.persists) & ends.persists.any(axis=1, keepdims=True)
        at = np.flatnonzero(ends.persists.any(axis=1) & ~ends.revived)
        if len({*system.infected, *listed}) > len(system.strains) and at.size:
            steps = np.where(ends.cycles.period[at], ends.cycles.period[at], 1024)
            low, high = self._orbits.later(ends.steps)[at].extent(ends.cycles.point[at], steps)
            sizes = np.maximum(np.abs(low), np.abs(high))
            # On a cycle what is gone is exactly 0. Elsewhere it may only be on its way there.
            least = (
                NEGLIGIBLE * strain_sizes(system, sizes).max(axis=1) * (ends.cycles.period[at] == 0)
            )
            persists[at] &= sizes > least[:, None]
        return persists

    def _long_runs(self) -> LongRuns:
        """An orbit that is not yet on a stable cycle is run again, watched, and for longer."""
        request, cycles = self._request, self.cycles
        ends = LongRuns.blank(self._orbits, cycles.point)
        ends.cycles[:], ends.steps[:] = cycles, self._steps
        ends.persists[:] = present_on(self._orbits.later(self._steps), cycles)
        at = np.flatnonzero((cycles.period == 0) | self._lost)
        if at.size:
            window, dropped = max(request.steps, 1024), request.transient
            windows = Windows(window, window, max(window, _LONGEST_WINDOW))
            starts, started = self._starts[at], self._started[at]
            ends[at] = follow_to_attractors(
                self._orbits[at], starts, started, windows, request.max_period, dropped
            )
        return ends
