"""Results as one CSV table each, a piece at a time. Null is an empty cell."""

import csv
import io
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimap.analysis.arrays import Grid, Reader
from epimap.analysis.attractors.attractor import Attractor
from epimap.analysis.branches.continuation import Branch, Continuation
from epimap.analysis.epidemiology.thresholds import Thresholds
from epimap.analysis.solutions.cycles import Cycle, Cycles
from epimap.analysis.solutions.equilibria import Equilibria, Equilibrium
from epimap.analysis.stochastic.ensemble import EnsembleResult
from epimap.analysis.sweeps.sweep import SweepResult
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


def _distinct(names: Sequence[str]) -> list[str]:
    """A header in which a user's name that is taken already, such as t, gains an underscore."""
    header: dict[str, None] = {}
    for name in names:
        while name in header:
            name += "_"
        header[name] = None
    return list(header)


def _records(*groups: Iterable[dict[str, Any]]) -> Iterator[bytes]:
    """A group's records have the same keys. A key that starts with a colon is a user's name."""
    rests = [iter(group) for group in groups]
    begun = [(first, rest) for rest in rests for first in islice(rest, 1)]
    keys = list(dict.fromkeys(key for first, _ in begun for key in first))
    ours = [key for key in keys if not key.startswith(":")]
    theirs = [key for key in keys if key.startswith(":")]
    names = dict(zip(ours + theirs, _distinct(ours + [key[1:] for key in theirs]), strict=True))
    yield _lines([[names[key] for key in keys]])
    rows = (list(map(x.get, keys)) for first, rest in begun for x in chain([first], rest))
    while piece := _lines(islice(rows, max(PIECE // len(keys), 1))):
        yield piece


def _named(state: Mapping[str, float | None]) -> dict[str, Any]:
    return {f":{name}": value for name, value in state.items()}


def _by_step(t: NDArray[Any], series: dict[str, NDArray[Any]]) -> Iterator[bytes]:
    columns = [t, *series.values()]
    yield _lines([_distinct(["t", *series])])
    rows = max(PIECE // len(columns), 1)
    for first in range(0, t.size, rows):
        yield _numbers([column[first : first + rows] for column in columns])


def _trajectory(result: Trajectory) -> Iterator[bytes]:
    return _by_step(result.t, result.series)


def _ensemble(result: EnsembleResult) -> Iterator[bytes]:
    """A row for each step. The final states are in the other forms."""
    series = {} if result.extinct is None else {"extinct": result.extinct}
    for name, mean in result.mean.items():
        series[f"mean_{name}"] = mean
        levels = zip(result.levels, result.quantiles[name], strict=True)
        series |= {f"quantile_{level}_{name}": values for level, values in levels}
    return _by_step(result.t, series)


def _thresholds(result: Thresholds) -> Iterator[bytes]:
    """A row for each strain."""
    host = {f"host_{key}": value for key, value in (branches(result.demography) or {}).items()}
    shared = {"system": result.system, "outcome": result.outcome, "Rd": result.Rd, **host}
    strains = [
        {**(branches(strain) or {}), "wins": strain.name in result.winners}
        for strain in result.strains
    ]
    return _records(strain | shared for strain in strains or [{}])


def _spectrum(each: Equilibrium | Cycle) -> dict[str, Any]:
    record: dict[str, Any] = {"stability": each.stability, "spectral_radius": each.spectral_radius}
    record["continuum"] = each.continuum
    for number, value in enumerate(each.eigenvalues, 1):
        record |= {f"eigenvalue_{number}_re": value.re, f"eigenvalue_{number}_im": value.im}
    return record


def _equilibria(result: Equilibria) -> Iterator[bytes]:
    """A row for each equilibrium."""
    records = [
        [{"kind": each.kind, **_named(each.state), **_spectrum(each), "complete": result.complete}]
        for each in result.equilibria
    ]
    return _records(*records) if records else iter([b"kind\n"])


def _cycles(result: Cycles) -> Iterator[bytes]:
    """A row for each point of each cycle."""

    def points(number: int, cycle: Cycle) -> Iterator[dict[str, Any]]:
        for phase, point in enumerate(cycle.points):
            yield {"cycle": number, "phase": phase, **_named(point), **_spectrum(cycle)}

    groups = [points(*each) for each in enumerate(result.cycles)]
    return _records(*groups) if groups else iter([b"cycle\n"])


def _attractor(result: Attractor) -> Iterator[bytes]:
    """A row for each point."""
    shared: dict[str, Any] = {"kind": result.kind, "period": result.period}
    shared |= {f"lyapunov_{number}": x for number, x in enumerate(result.lyapunov, 1)}
    return _records(_named(point) | shared for point in result.points or [{}])


def _continuation(result: Continuation) -> Iterator[bytes]:
    """A row for each state of each point of each branch, and one for each bifurcation."""
    name = f":{result.parameter}"

    def states(number: int, branch: Branch) -> Iterator[dict[str, Any]]:
        for i, phase in np.ndindex(branch.values.size, branch.period):
            state = {k: float(x[i, phase]) for k, x in branch.orbit.items()}
            place = {"branch": number, "period": branch.period, name: float(branch.values[i])}
            yield place | {"phase": phase, **_named(state), "stable": bool(branch.stable[i])}

    groups = [states(*each) for each in enumerate(result.branches)]
    bifurcations = (
        {"period": each.period, name: each.value, **_named(each.state), "bifurcation": each.kind}
        for each in result.bifurcations
    )
    return _records(*groups, bifurcations) if groups else iter([b"branch\n"])


def _sweep(result: SweepResult) -> Iterator[bytes]:
    """A row for each point; with `orbit`, a row for each kept step `t` of each point."""
    grids: dict[str, Any] = {"status": result.status}
    for key, value in result.measures.items():
        by_name = value if isinstance(value, dict) else {"": value}
        grids |= {f"{key}_{name}" if name else key: grid for name, grid in by_name.items()}
    orbits = [grid for grid in grids.values() if len(grid.shape) > len(result.shape)]
    kept = orbits[0].shape[-1] if orbits else 1
    names = [a.name if a.kind == "parameter" else f"initial_{a.name}" for a in result.axes]
    yield _lines([_distinct([*names, *(["t"] if orbits else []), *grids])])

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
    Cycles: _cycles,
    Attractor: _attractor,
    Continuation: _continuation,
    SweepResult: _sweep,
    EnsembleResult: _ensemble,
}
