"""A sweep's axes as a picture's axes. Their values may be many, unsorted or repeated."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from epimap.analysis.sweep.result import SweepResult, SweptAxis
from epimap.output.arrays import Grid
from epimap.output.plots.page import label
from epimap.output.plots.pixels import ACROSS, pieces
from epimap.output.plots.ruler import Ruler, extremes
from epimap.symbolic.tape import Indexes


def name_of(axis: SweptAxis) -> str:
    return label(axis.name) if axis.kind == "parameter" else f"initial {label(axis.name)}"


def varying(result: SweepResult) -> list[int]:
    """The axes that have more than one value; where none has, the first."""
    ranges = (extremes(pieces(axis.values)) for axis in result.axes)
    return [i for i, (low, high) in enumerate(ranges) if low < high] or [0]


def fixed_notes(result: SweepResult) -> list[str]:
    moving = varying(result)
    held = [
        f"{name_of(axis)} = {next(pieces(axis.values))[0]:.12g}"
        for i, axis in enumerate(result.axes)
        if i not in moving
    ]
    return [f"At {', '.join(held)}."] if held else []


class Along:
    """One axis of a sweep, cut into `ACROSS` columns.

    With `tiles`, it reaches half a step past its ends, so that each value can fill a cell.
    """

    def __init__(self, result: SweepResult, number: int, *, tiles: bool = False) -> None:
        axis = result.axes[number]
        self.name, self.size = name_of(axis), result.shape[number]
        self._stride = math.prod(result.shape[number + 1 :])
        ruler = Ruler.over(pieces(axis.values), log=axis.scale == "log", resolution=1e-13)

        few = self.size <= 3 * ACROSS
        self.positions, self.order = np.unique(
            ruler.place(next(pieces(axis.values)) if few else []), return_index=True
        )
        """Each distinct position in order, and its index; empty for an axis of very many."""
        if few and np.ptp(self.positions) < (ruler.high - ruler.low) / 2:
            # The values differ only by rounding.
            self.positions, self.order = self.positions[:1], self.order[:1]
        if tiles and self.positions.size > 1:
            first, last = np.diff(self.positions)[[0, -1]] / 2
            self.ruler = replace(ruler, low=ruler.low - first, high=ruler.high + last)
        else:
            self.ruler = ruler.padded(0.015) if 0 < self.positions.size < 200 else ruler

        self._columns = np.concatenate(
            [self.ruler.cell(piece, ACROSS).astype(np.int16) for piece in pieces(axis.values)]
        )
        self.occupant = np.full(ACROSS, -1)
        """For each column the index of a value in it, or -1."""
        done = 0
        for piece in pieces(self._columns):
            self.occupant[piece], done = np.arange(done, done + piece.size), done + piece.size

    def mark(self, panel: Axes, side: Literal["x", "y"] = "x") -> None:
        self.ruler.mark(panel, side)

    @property
    def title(self) -> str:
        return self.ruler.titled(self.name)

    def index_at(self, points: Indexes) -> Indexes:
        return points // self._stride % self.size

    def column_at(self, points: Indexes) -> Indexes:
        return self._columns[self.index_at(points)].astype(np.intp)

    def nearest_used(self) -> Indexes:
        """For each column, the nearest that has a value in it."""
        used = np.flatnonzero(self.occupant >= 0)
        return used[np.searchsorted((used[1:] + used[:-1]) / 2, np.arange(ACROSS))]

    def tiles(self) -> Indexes:
        """For each of some equal cells that fill the axis, the index of the value it shows."""
        gaps = np.diff(self.positions)
        if not 0 < self.positions.size <= ACROSS:
            return np.asarray(self.occupant[self.nearest_used()])
        if np.allclose(gaps, gaps[:1], rtol=1e-6, atol=0):
            return self.order
        middles = self.positions[:-1] + gaps / 2
        return self.order[np.searchsorted(middles, self.ruler.centres(ACROSS))]


def numbered(grid: Grid | NDArray[Any], each: int = 1) -> Iterator[tuple[Indexes, NDArray[Any]]]:
    """A grid's values a piece at a time, with the numbers of their points, which have `each`."""
    done = 0
    for piece in pieces(grid):
        yield np.arange(done, done + piece.size) // each, piece
        done += piece.size
