"""Results as one CSV table each, a piece at a time. Null is an empty cell."""

import csv
import io
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimap.analysis.arrays import Grid, Reader
from epimap.analysis.equilibria import Equilibria
from epimap.analysis.sweep import SweepResult
from epimap.analysis.thresholds import Thresholds
from epimap.analysis.trajectory import Trajectory
from epimap.output.json_form import PIECE, dumps
from epimap.output.tree import branches


def _lines(rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [str(cell).lower() if isinstance(cell, bool) else cell for cell in row] for row in rows
    )
    return text.getvalue().encode()


def _numbers(columns: Sequence[NDArray[Any]]) -> bytes:
    """Rows of numbers. orjson writes the shortest exact digits, and far faster than `csv`."""
    text = dumps(np.column_stack(columns).astype(float, order="C"))[2:-2] + b"\n"
    text = text.replace(b"],[", b"\n").replace(b"null", b"")
    return text.replace(b".0,", b",").replace(b".0\n", b"\n")


def _records(records: Sequence[dict[str, Any]]) -> Iterator[bytes]:
    header = list(dict.fromkeys(key for record in records for key in record))
    yield _lines([header, *([record.get(key) for key in header] for record in records)])


def _trajectory(result: Trajectory) -> Iterator[bytes]:
    columns = [result.t, *result.series.values()]
    yield _lines([["t", *result.series]])
    rows = max(PIECE // len(columns), 1)
    for first in range(0, result.t.size, rows):
        yield _numbers([column[first : first + rows] for column in columns])


def _thresholds(result: Thresholds) -> Iterator[bytes]:
    """A row for each strain."""
    host = {f"host_{key}": value for key, value in (branches(result.demography) or {}).items()}
    shared = {"system": result.system, "outcome": result.outcome, "Rd": result.Rd, **host}
    strains = [
        {**(branches(strain) or {}), "wins": strain.name in result.winners}
        for strain in result.strains
    ]
    return _records([strain | shared for strain in strains or [{}]])


def _equilibria(result: Equilibria) -> Iterator[bytes]:
    """A row for each equilibrium."""
    records = []
    for each in result.equilibria:
        record = {"kind": each.kind, **each.state, "stability": each.stability}
        record |= {"spectral_radius": each.spectral_radius, "continuum": each.continuum}
        for number, value in enumerate(each.eigenvalues, 1):
            record |= {f"eigenvalue_{number}_re": value.re, f"eigenvalue_{number}_im": value.im}
        records.append(record | {"complete": result.complete})
    return _records(records) if records else iter([b"kind\n"])


def _sweep(result: SweepResult) -> Iterator[bytes]:
    """A row for each point; with `orbit`, a row for each kept step `t` of each point."""
    grids: dict[str, Any] = {"status": result.status}
    for key, value in result.measures.items():
        by_name = value if isinstance(value, dict) else {"": value}
        grids |= {f"{key}_{name}".rstrip("_"): grid for name, grid in by_name.items()}
    orbits = [grid for grid in grids.values() if len(grid.shape) > len(result.shape)]
    kept = orbits[0].shape[-1] if orbits else 1
    names = [a.name if a.kind == "parameter" else f"initial_{a.name}" for a in result.axes]
    yield _lines([[*names, *(["t"] if orbits else []), *grids]])

    axes = [a.values.load() if isinstance(a.values, Grid) else a.values for a in result.axes]
    readers = [(Reader(grid), len(grid.shape) > len(result.shape)) for grid in grids.values()]
    total, rows = math.prod(result.shape) * kept, max(PIECE // len(grids), 1)
    latest = [np.empty(0)] * len(readers)
    for first in range(0, total, rows):
        point, step = np.divmod(np.arange(first, min(first + rows, total)), kept)
        columns = [x[i] for x, i in zip(axes, np.unravel_index(point, result.shape), strict=True)]
        columns += [result.last_step - kept + 1 + step] if orbits else []
        for i, (reader, by_step) in enumerate(readers):
            if by_step:
                columns.append(reader.take(point.size))
                continue
            # A point's rows may run on from the last piece.
            carried = latest[i][-1:] if step[0] else latest[i][:0]
            latest[i] = np.append(carried, reader.take(int(np.count_nonzero(step == 0))))
            columns.append(latest[i][point - point[0]])
        yield _numbers(columns)


TABLES: dict[type, Callable[[Any], Iterator[bytes]]] = {
    Trajectory: _trajectory,
    Thresholds: _thresholds,
    Equilibria: _equilibria,
    SweepResult: _sweep,
}
