"""An ensemble of stochastic runs: how it is cut into chunks, and its statistics.

Runs are drawn in groups whose size depends on the request alone, each from its own stream of
random numbers, so the result does not depend on the chunks.
"""

import io
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimap.analysis.arrays import Grid, LongSeries, Series, Steps, Table
from epimap.analysis.chunks import Parts, Read
from epimap.analysis.iteration.orbits import Orbits
from epimap.analysis.iteration.seasons import Season
from epimap.analysis.iteration.start import outputs_tape, stacked, start_notices, starting_values
from epimap.analysis.notices import Notice
from epimap.analysis.stochastic.chain_binomial import Runs
from epimap.models.model import Model
from epimap.models.written import Written
from epimap.requests.ensemble import EnsembleRequest

# These are part of the stored format, and of what a seed gives.
_DRAWS_IN_A_GROUP, _LARGEST_GROUP = 2**21, 2**13
_NUMBERS_AT_ONCE = 2**22

_PART_BYTES = 256
"""For a part's name and numpy's header."""


@dataclass(frozen=True)
class EnsembleResult:
    t: Steps
    mean: dict[str, Series]
    levels: list[float]
    """The levels of the quantiles."""
    quantiles: dict[str, Table]
    """For each level, a list over the steps. Each is a value that some run took."""
    extinct: Series | None
    """The share of runs with no infected, by step. Null for a model without `infected`."""
    final: dict[str, LongSeries]
    """One value for each run."""
    runs: int
    seed: int
    warnings: list[Notice]


class Ensemble:
    """The `Work` of an ensemble. A chunk stores each column in slabs of steps."""

    def __init__(self, request: EnsembleRequest, chunk_size: int | None = None) -> None:
        self.request = request
        draws = (request.steps + 1) * len(request.built.stated.variables)
        self._group = min(max(_DRAWS_IN_A_GROUP // draws, 1), _LARGEST_GROUP)
        groups = (
            -(-chunk_size // self._group) if chunk_size else min(max(2**15 // draws // 64, 1), 8)
        )
        self.chunk_size = groups * self._group
        self.chunks = -(-request.runs // self.chunk_size)
        slab = max(_NUMBERS_AT_ONCE // request.runs, 1)
        self._slabs = [slice(first, first + slab) for first in range(0, request.steps + 1, slab)]

    @property
    def result_bytes(self) -> int:
        """A share takes eight bytes, and a count at most four unless it grows very large."""
        request, steps = self.request, self.request.steps + 1
        small = _small_counts(request.built, request.steps)
        row = sum(4 if name in small else 8 for name in request.columns)
        headers = _PART_BYTES * (len(request.columns) * len(self._slabs) + 2)
        return request.runs * steps * row + self.chunks * (8 * steps + headers)

    def run(self, index: int) -> Parts:
        request, system = self.request, self.request.built.stated
        first = index * self.chunk_size
        count = min(self.chunk_size, request.runs - first)
        table = np.empty((len(request.columns), request.steps + 1, count))
        extinct, negatives = np.zeros(request.steps + 1, "<i8"), []
        tape = outputs_tape(system, request.columns)
        source = request.built.source
        own_name = isinstance(source, Written) and "new_infections" in {
            *source.defined,
            *system.step,
        }
        drawn = "new_infections" in request.columns and not own_name
        carriers = request.built.system.infected
        for low in range(0, count, self._group):
            own = slice(low, min(low + self._group, count))
            seeds = np.random.SeedSequence(request.seed, spawn_key=[(first + low) // self._group])
            runs = Runs(request.built, own.stop - low, np.random.Generator(np.random.PCG64(seeds)))
            for t in range(request.steps + 1):
                shown = tape(runs.values)
                extinct[t] += np.count_nonzero(sum(runs.state[x] for x in carriers) == 0)
                if t < request.steps or drawn:
                    infections = runs.step()
                    shown |= {"new_infections": infections} if drawn else {}
                for row, value in enumerate(shown.values()):
                    table[row, t, own] = value
            negatives += [runs.first_negative] * (runs.first_negative is not None)
        parts = {"extinct": extinct.tobytes(), "negative": json.dumps(negatives).encode()}
        for name, values in zip(request.columns, table, strict=True):
            parts |= {f"{name}/{i}": _packed(values[slab]) for i, slab in enumerate(self._slabs)}
        return parts

    def result(self, read: Read) -> EnsembleResult:
        request, chunks = self.request, range(self.chunks)
        steps, levels = request.steps + 1, list(request.quantiles)

        def stored(name: str, slab: int) -> Iterator[NDArray[Any]]:
            return (np.load(io.BytesIO(read(chunk, f"{name}/{slab}"))) for chunk in chunks)

        def final(name: str) -> Grid:
            last, kind = len(self._slabs) - 1, np.dtype(float)
            return Grid((request.runs,), kind, lambda: (x[-1] for x in stored(name, last)))

        mean = {name: np.empty(steps) for name in request.columns}
        quantiles = {name: np.empty((len(levels), steps)) for name in request.columns}
        with np.errstate(all="ignore"):
            for name in request.columns:
                for i, slab in enumerate(self._slabs):
                    values = np.concatenate(list(stored(name, i)), axis=1)
                    mean[name][slab] = values.mean(axis=1, dtype=float)
                    quantiles[name][:, slab] = np.quantile(values, levels, 1, method="inverted_cdf")
        extinct = sum(np.frombuffer(read(chunk, "extinct"), "<i8") for chunk in chunks)
        negatives = [t for chunk in chunks for t in json.loads(read(chunk, "negative"))]
        return EnsembleResult(
            t=np.arange(steps),
            mean=mean,
            levels=levels,
            quantiles=quantiles,
            extinct=np.divide(extinct, request.runs) if request.built.stated.infected else None,
            final={name: final(name) for name in request.columns},
            runs=request.runs,
            seed=request.seed,
            warnings=[*_warnings(negatives, mean), *start_notices(request.built)],
        )


def _small_counts(model: Model, steps: int) -> set[str]:
    """The compartments that stay well under 2³² on the deterministic orbit."""
    system, start = model.stated, starting_values(model)
    orbits = Orbits(system, start, Season(None))
    with np.errstate(all="ignore"):
        highest = orbits.extent(stacked(start, system.variables), steps + 1)[1][0]
    return {name for name, x in zip(system.variables, highest, strict=True) if x < 2**30}


def _packed(values: NDArray[np.float64]) -> bytes:
    """In numpy's format, with the narrowest type that holds them exactly."""
    whole = bool(((values >= 0) & (values < 2**32) & (values == np.floor(values))).all())
    file = io.BytesIO()
    np.save(file, values.astype(np.min_scalar_type(int(values.max()))) if whole else values)
    return file.getvalue()


def _warnings(negatives: list[int], mean: dict[str, Series]) -> Iterator[Notice]:
    if negatives:
        message = "The expected number of arrivals was negative in some runs, so none were drawn."
        yield Notice("negative_recruitment", message, min(negatives))
    for name, series in mean.items():
        if (bad := np.flatnonzero(~np.isfinite(series))).size:
            yield Notice("undefined", f"{name} is infinite or undefined in some runs.", int(bad[0]))
