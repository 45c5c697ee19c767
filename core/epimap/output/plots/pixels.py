"""More points than a picture has pixels: as their range in each column, or as their density."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter

from epimap.checkpoints import checkpoint
from epimap.output.arrays import Grid, Reader
from epimap.output.plots.colours import DENSITY
from epimap.output.plots.ruler import Ruler
from epimap.symbolic.tape import Array

ACROSS = 1200
"""The columns of a panel, at about one a pixel."""
FEW_DOTS = 121
RANGE_NOTE = "Each column of pixels spans the least and the greatest of its values."
DENSITY_NOTE = "Darker is visited more often."
_PIECE = 2**18


def pieces(array: Grid | NDArray[Any]) -> Iterator[NDArray[Any]]:
    """The values in row-major order. Arrays of one size are cut at the same places."""
    reader, size = Reader(array), math.prod(array.shape)
    for first in range(0, size, _PIECE):
        checkpoint()
        yield reader.take(min(_PIECE, size - first))


class Envelope:
    """The least and the greatest value in each column, so that no spike is lost."""

    def __init__(self) -> None:
        self.low, self.high = np.full((2, ACROSS), np.nan)

    def add(self, columns: NDArray[Any], values: Array) -> None:
        finite = np.where(np.isfinite(values), values, np.nan)
        np.fmin.at(self.low, columns, finite)
        np.fmax.at(self.high, columns, finite)

    def is_thick(self, ruler: Ruler) -> bool:
        thickness = ruler.place(self.high) - ruler.place(self.low)
        return bool(np.mean(thickness > 0.05 * (ruler.high - ruler.low)) > 0.1)

    def draw(self, panel: Axes, x: Array, ruler: Ruler, colour: str, used: Any = ...) -> None:
        """`x` is each column's position. The line runs on over columns that are not `used`."""
        x, low, high = x[used], ruler.place(self.low[used]), ruler.place(self.high[used])
        panel.fill_between(x, low, high, color=colour, linewidth=1, joinstyle="round")
        alone = isolated(low)
        panel.vlines(x[alone], low[alone], high[alone], colour)
        panel.plot(x[alone], low[alone], ".", color=colour, markersize=3)


def isolated(y: Array) -> NDArray[np.bool_]:
    """The values with a null on each side, which a line would not show."""
    known = np.pad(~np.isnan(y), 1)
    return np.asarray(known[1:-1] & ~known[:-2] & ~known[2:])


def oscillates(y: Array, ruler: Ruler) -> bool:
    return bool(np.nansum(np.abs(np.diff(ruler.place(y)))) > 30 * (ruler.high - ruler.low))


def draw_line(panel: Axes, x: Array, y: Array, colour: str, *, dots: bool) -> None:
    """With `dots`, the more there are the fainter the line, or a cycle would be a solid block."""
    crowded = dots and y.size > FEW_DOTS
    width, size = (0.4, 1.8) if crowded else (0.8 if dots else 1.2, 2.6)
    panel.plot(x, y, color=colour, linewidth=width, alpha=0.3 if crowded else 1)
    shown = np.ones(y.size, bool) if dots else isolated(y)
    panel.plot(
        x[shown],
        y[shown],
        "o",
        color=colour,
        markersize=size,
        markeredgewidth=0,
        rasterized=crowded,
    )


def density(xs: NDArray[Any], ys: Array, x: Ruler, y: Ruler, rows: int) -> Array:
    """The shade of each pixel: how many of the points are in it, on a logarithmic scale."""
    counts = np.zeros(rows * ACROSS)
    for across, up in zip(pieces(xs), pieces(ys), strict=True):
        known = np.isfinite(across) & np.isfinite(up)
        np.add.at(counts, y.cell(up[known], rows) * ACROSS + x.cell(across[known], ACROSS), 1.0)
    full = np.quantile(counts[counts > 0], 0.9) if counts.any() else 1
    return np.asarray(np.minimum(np.log1p(counts) / np.log1p(full), 1).reshape(rows, ACROSS))


def draw_density(panel: Axes, shade: Array, x: Ruler, y: Ruler, dot: tuple[int, int]) -> None:
    """`shade` is by (row, column), from just over 0 to 1; 0 is empty. `dot` is a point's size."""
    rows, columns = (np.linspace(-1, 1, 2 * n + 1)[1::2] for n in dot)
    disc = np.hypot(rows[:, None], columns) <= 1.05
    shade = maximum_filter(shade, footprint=disc, mode="constant")
    colours = DENSITY(shade, bytes=True)
    colours[shade == 0] = 255, 255, 255, 0
    panel.imshow(colours, extent=(x.low, x.high, y.low, y.high), interpolation="antialiased")
