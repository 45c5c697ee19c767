"""An ensemble of stochastic runs: how it is cut into chunks, and its statistics."""

import io
import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimap.analysis.chunks import (
    BRIEF_WORK,
    FORMAT_VERSION,
    PART_BYTES,
    Parts,
    Read,
    chunk_work,
    in_blocks,
)
from epimap.analysis.ensemble.chain_binomial import INFECTIONS, draw_runs, step_of
from epimap.analysis.ensemble.format_1 import draw_groups
from epimap.analysis.ensemble.request import EnsembleRequest
from epimap.analysis.ensemble.result import EnsembleResult
from epimap.analysis.outbreak import CUMULATIVE, summed
from epimap.caches import cached_property
from epimap.checkpoints import checkpoint
from epimap.dynamics.orbits.orbits import Orbits
from epimap.dynamics.orbits.seasons import Season
from epimap.dynamics.orbits.start import stacked, start_notices, starting_values
from epimap.notices import Notice
from epimap.output.arrays import Grid, Series
from epimap.symbolic.expression import Expr, symbol, total

_SLAB_NUMBERS = 2**22
"""Part of the stored format."""
_CHUNK_NUMBERS = 2**21
_NPY_BYTES = 128


class Ensemble:
    """The `Work` of an ensemble. A chunk stores each column in slabs of steps."""

    summarised = True

    def __init__(
        self, request: EnsembleRequest, chunk_size: int | None = None, format: int = FORMAT_VERSION
    ) -> None:
        self.request = request
        self._draw = draw_groups if format == 1 else draw_runs
        self.chunk_size = chunk_size or self._chunk_size()
        self.chunks = -(-request.runs // self.chunk_size)
        slab = max(_SLAB_NUMBERS // request.runs, 1)
        self._slabs = [slice(first, first + slab) for first in range(0, request.steps + 1, slab)]

    @cached_property
    def _shown(self) -> tuple[Expr | str, ...]:
        """The columns, and then how many carry the disease."""
        request, model = self.request, self.request.built
        known: dict[str, Expr | str] = dict(model.stated.random_step.outputs)
        if model.stated.stages and "new_infections" not in model.own_names:
            known["new_infections"] = INFECTIONS
        if CUMULATIVE in request.derived:
            known[CUMULATIVE] = INFECTIONS if model.stated.stages else known["new_infections"]
        columns = (known[name if name in known else summed(name) or ""] for name in request.columns)
        return (*columns, total(map(symbol, model.system.infected)))

    @property
    def _run_work(self) -> int:
        return (self.request.steps + 1) * step_of(self.request.built.stated, self._shown).operations

    def _chunk_size(self) -> int:
        request = self.request
        numbers = (request.steps + 1) * len(self._shown) + len(request.built.stated.variables)
        by_work = math.ceil(chunk_work(self._run_work * request.runs) / self._run_work)
        return in_blocks(min(by_work, _CHUNK_NUMBERS // numbers))

    @property
    def brief(self) -> bool:
        return self._run_work <= BRIEF_WORK

    @property
    def stored_bytes(self) -> int:
        request, times = self.request, self.request.steps + 1
        runs = request.result_bytes + 4 * request.runs * times * len(_large_counts(request))
        names = sum(PART_BYTES + _NPY_BYTES + len(name.encode()) for name in request.columns)
        chunk = names * len(self._slabs) + 8 * times + 2 * PART_BYTES
        summary = 8 * times * len(request.columns) * (1 + len(request.quantiles)) + _NPY_BYTES
        return runs + self.chunks * chunk + summary

    def run(self, index: int) -> Parts:
        request = self.request
        runs = range(request.runs)[index * self.chunk_size :][: self.chunk_size]
        records, negatives = self._draw(
            request.built, self._shown, request.steps, request.seed, runs
        )
        extinct = np.count_nonzero(records[-1] == 0, axis=1).astype("<i8")
        parts = {"extinct": extinct.tobytes(), "negative": json.dumps(negatives).encode()}
        for name, values in zip(request.columns, records[:-1], strict=True):
            if name in request.derived:
                # Both kinds are sums over steps before t, and every step has a row.
                values[1:] = values[:-1].cumsum(axis=0) if name == CUMULATIVE else values[:-1]
                values[0] = 0
            parts |= {f"{name}/{i}": _packed(values[slab]) for i, slab in enumerate(self._slabs)}
        return parts

    def _stored(self, read: Read, name: str, slab: int) -> Iterator[NDArray[Any]]:
        return (np.load(io.BytesIO(read(i, f"{name}/{slab}"))) for i in range(self.chunks))

    @np.errstate(all="ignore")
    def summary(self, read: Read) -> bytes:
        """By column, the mean and then each quantile, at each step."""
        request, levels = self.request, self.request.quantiles
        table = np.empty((len(request.columns), 1 + len(levels), request.steps + 1), "<f8")
        for name, rows in zip(request.columns, table, strict=True):
            for i, slab in enumerate(self._slabs):
                checkpoint()
                values = np.concatenate(list(self._stored(read, name, i)), axis=1)
                rows[0, slab] = values.mean(axis=1, dtype=float)
                rows[1:, slab] = np.quantile(values, levels, 1, method="inverted_cdf")
        return _saved(table)

    def result(self, read: Read, summary: bytes | None = None) -> EnsembleResult:
        request, chunks = self.request, range(self.chunks)

        def final(name: str) -> Grid:
            last, kind = len(self._slabs) - 1, np.dtype(float)
            return Grid(
                (request.runs,), kind, lambda: (x[-1] for x in self._stored(read, name, last))
            )

        table = np.load(io.BytesIO(summary or self.summary(read)))
        mean = dict(zip(request.columns, table[:, 0], strict=True))
        extinct = sum(np.frombuffer(read(chunk, "extinct"), "<i8") for chunk in chunks)
        negatives = [t for chunk in chunks for t in json.loads(read(chunk, "negative"))]
        return EnsembleResult(
            t=np.arange(request.steps + 1),
            mean=mean,
            levels=list(request.quantiles),
            quantiles=dict(zip(request.columns, table[:, 1:], strict=True)),
            extinct=np.divide(extinct, request.runs) if request.built.stated.infected else None,
            final={name: final(name) for name in request.columns},
            runs=request.runs,
            seed=request.seed,
            warnings=[*_warnings(negatives, mean), *start_notices(request.built)],
        )


def _large_counts(request: EnsembleRequest) -> set[str]:
    """The counts that may pass 2³², to judge by the deterministic orbit, and so take 8 bytes."""
    if not request.counted:
        return set()
    system, start = request.built.stated, starting_values(request.built)
    orbits = Orbits(system, start, Season(None))
    with np.errstate(all="ignore"):
        highest = orbits.extent(stacked(start, system.variables), request.steps + 1)[1][0]
        sizes = dict(zip(system.variables, highest, strict=True))
        return {name for name in request.counted if not sizes.get(name, highest.sum()) < 2**30}


def _saved(values: NDArray[Any]) -> bytes:
    np.save(file := io.BytesIO(), values)
    return file.getvalue()


def _packed(values: NDArray[np.float64]) -> bytes:
    """In numpy's format, with the narrowest type that holds them exactly."""
    whole = bool(((values >= 0) & (values < 2**32) & (values == np.floor(values))).all())
    return _saved(values.astype(np.min_scalar_type(int(values.max()))) if whole else values)


def _warnings(negatives: list[int], mean: dict[str, Series]) -> Iterator[Notice]:
    if negatives:
        message = "The expected number of arrivals was negative in some runs, so none were drawn."
        yield Notice("negative_recruitment", message, min(negatives))
    for name, series in mean.items():
        if (bad := np.flatnonzero(~np.isfinite(series))).size:
            yield Notice("undefined", f"{name} is infinite or undefined in some runs.", int(bad[0]))
