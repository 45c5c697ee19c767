"""A sweep's grids, and their table."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from typing_extensions import TypedDict

from epimap.dynamics.long_run.classification import AttractorKind
from epimap.dynamics.orbits.start import State
from epimap.notices import Warnings
from epimap.output.arrays import AxisValues, BooleanGrid, Grid, IntegerGrid, NumberGrid, Reader
from epimap.output.json_form import PIECE
from epimap.output.notebook import Tabular
from epimap.output.tables import csv_header, csv_lines, csv_numbers


@dataclass(frozen=True)
class Basin:
    """An attractor, and how much of the grid leads to it."""

    kind: AttractorKind
    """What orbits do on it."""
    period: int | None
    """In steps: 1 at an equilibrium, and null where there is no cycle."""
    points: list[State]
    """Its states as reached from the first such point; without a cycle, 64 successive ones."""
    share: float
    """The share of the grid's points that lead to it, from 0 to 1."""
    continuum: bool
    """Whether it stands for many equilibria or cycles that lie side by side."""
    min: State
    """Each variable's least value over all the orbits that have this label."""
    max: State
    """Each variable's greatest value over those orbits."""


@dataclass(frozen=True)
class SweptAxis:
    name: str
    """The parameter or the compartment."""
    kind: Literal["parameter", "initial"]
    """Whether it varies a parameter, or a starting value."""
    scale: Literal["linear", "log"]
    """How the values are spaced."""
    values: AxisValues
    """Each value along the axis."""


class Measures(TypedDict, total=False):
    """The measures that were asked for. Each grid is a nested list in the order of the axes."""

    final: dict[str, NumberGrid]
    """By column, the value at the last step."""
    orbit: dict[str, NumberGrid]
    """By column, the last `keep` values."""
    mean: dict[str, NumberGrid]
    """By column, the mean over the measured steps."""
    min: dict[str, NumberGrid]
    """By column, the least value in the measured steps."""
    max: dict[str, NumberGrid]
    """By column, the greatest value in the measured steps."""
    time_of_max: dict[str, IntegerGrid]
    """By column, the first of the measured steps at which it has its greatest value."""
    period: IntegerGrid
    """That of the stable cycle, in steps; null where there is none up to `max_period`."""
    lyapunov: NumberGrid
    """The largest Lyapunov exponent, per step. Positive means chaos."""
    R0: NumberGrid
    """The largest over strains."""
    invasion_exponent: NumberGrid
    """The largest over strains, per step. Positive means that one invades."""
    persists: dict[str, BooleanGrid]
    """By infected compartment, whether it stays positive."""
    basin: IntegerGrid
    """The index in `attractors` of the one that the point leads to."""


@dataclass(frozen=True)
class SweepResult(Tabular):
    axes: list[SweptAxis]
    """The grid's axes, in the request's order."""
    shape: list[int]
    """How many values each axis has."""
    status: IntegerGrid
    """0: fine. 1: a state went negative. 2: diverged. 3: parameters out of range."""
    measures: Measures
    """A grid for each measure that was asked for."""
    attractors: list[Basin]
    """What the values of `basin` are indexes of."""
    last_step: int
    """The step of `final`, and of the last value of `orbit`."""
    warnings: Warnings


def table(result: SweepResult) -> Iterator[bytes]:
    """A row for each point; with `orbit`, a row for each kept step `t` of each point."""
    grids: dict[str, Any] = {"status": result.status}
    for key, value in result.measures.items():
        by_name = value if isinstance(value, dict) else {"": value}
        grids |= {f"{key}_{name}" if name else key: grid for name, grid in by_name.items()}
    orbits = [grid for grid in grids.values() if len(grid.shape) > len(result.shape)]
    kept = orbits[0].shape[-1] if orbits else 1
    names = [a.name if a.kind == "parameter" else f"initial_{a.name}" for a in result.axes]
    yield csv_lines([csv_header([*names, *(["t"] if orbits else []), *grids])])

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
        yield csv_numbers(columns)
