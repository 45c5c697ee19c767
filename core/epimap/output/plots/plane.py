"""A sweep's measure over two axes: the parameter plane, and basins."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, TwoSlopeNorm, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from epimap.analysis.sweep import SweepResult
from epimap.kernels.tape import Array
from epimap.output.plots import categories
from epimap.output.plots.colours import AREAS, INK, NULL, OTHER
from epimap.output.plots.curve import THRESHOLDS
from epimap.output.plots.page import Sketch, legend
from epimap.output.plots.ruler import Ruler, extremes
from epimap.output.plots.swept import Along, Indexes, numbered

Colours = NDArray[np.uint8]


@dataclass(frozen=True)
class _Bar:
    scale: ScalarMappable
    title: str
    ticks: Any = None
    extend: str = "neither"


def plane(
    result: SweepResult, axes: list[int], measure: str, column: str | None, grid: Any
) -> Sketch:
    x, y = (Along(result, axis, tiles=True) for axis in axes)
    across, up = x.tiles(), y.tiles()
    values, status = (_sampled(each, x, across, y, up) for each in (grid, result.status))
    title, bar = categories.title_of(measure, column), None
    if measure in categories.CATEGORICAL:
        colours, keys = _by_category(result, measure, title, values)
    else:
        (colours, bar), keys = _by_size(measure, title, values), []

    nulls = {0: (categories.null_name(measure), NULL)} | categories.FAILURES
    if measure in THRESHOLDS:
        # Grey would pass for a value near the middle of the scale.
        nulls = {0: ("undefined", "#ddcc77"), 2: nulls[2], 3: ("out of range", OTHER)}
    for code, (name, colour) in nulls.items():
        if (at := ~np.isfinite(values) & (status == code if code else status < 2)).any():
            colours[at] = _bytes(colour)
            keys.append((name, colour))
    hatched = _hatching(status == 1) if (status == 1).any() else None

    def draw(figure: Figure) -> None:
        panel = figure.subplots()
        extent = (x.ruler.low, x.ruler.high, y.ruler.low, y.ruler.high)
        panel.imshow(colours, extent=extent, interpolation="nearest")
        entries: list[tuple[str, Artist]] = [
            (name, Patch(facecolor=colour, edgecolor=INK, linewidth=0.4)) for name, colour in keys
        ]
        if hatched is not None:
            panel.imshow(hatched, extent=extent, interpolation="antialiased")
            entries.append((categories.NEGATIVE, Patch(fc="white", ec=INK, lw=0.4, hatch="////")))
        panel.spines[:].set_visible(True)
        x.ruler.mark(panel, "x", x.name)
        y.ruler.mark(panel, "y", y.name)
        if bar:
            figure.colorbar(
                bar.scale, ax=panel, label=bar.title, ticks=bar.ticks, extend=bar.extend
            )
        legend(figure, entries)

    notes = [
        f"{shown:,} of the {distinct:,} values of {axis.name} are drawn."
        for axis, tiles in ((x, across), (y, up))
        if (shown := np.unique(tiles).size) < (distinct := axis.positions.size or axis.size)
    ]
    return Sketch(draw, 5.4, notes)


def _sampled(grid: Any, x: Along, across: Indexes, y: Along, up: Indexes) -> Array:
    """The values at these indexes of the two axes, by (row, column)."""
    (columns, to_column), (rows, to_row) = (np.unique(i, return_inverse=True) for i in (across, up))
    table = np.full((rows.size, columns.size), np.nan)
    for points, piece in numbered(grid):
        i, j = y.index_at(points), x.index_at(points)
        row = np.minimum(np.searchsorted(rows, i), rows.size - 1)
        column = np.minimum(np.searchsorted(columns, j), columns.size - 1)
        wanted = (rows[row] == i) & (columns[column] == j)
        table[row[wanted], column[wanted]] = piece[wanted]
    return table[np.ix_(to_row, to_column)]


def _bytes(colour: str) -> Colours:
    return np.asarray((to_rgba_array(colour)[0] * 255).round(), np.uint8)


def _by_category(
    result: SweepResult, measure: str, title: str, values: Array
) -> tuple[Colours, list[tuple[str, str]]]:
    """A colour for each of the commonest categories, and one for all the others."""
    kinds, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    common = np.sort(kinds[np.argsort(-counts, kind="stable")[: len(AREAS)]])
    colours, keys = np.full((*values.shape, 4), _bytes(OTHER)), []
    for rank, kind in enumerate(map(int, common)):
        name = categories.category(result, measure, kind)
        name = {"period": f"period {name}", "persists": f"{title}: {name}"}.get(measure, name)
        keys.append((name, AREAS[kind if measure == "persists" else rank]))
        colours[values == kind] = _bytes(keys[-1][1])
    if kinds.size > common.size:
        keys.append((f"other {title}s", OTHER))
    return colours, keys


def _by_size(measure: str, title: str, values: Array) -> tuple[Colours, _Bar | None]:
    if not np.isfinite(values).any():
        return np.zeros((*values.shape, 4), np.uint8), None
    if measure not in THRESHOLDS:
        ruler = Ruler.over([values])
        bar = _Bar(ScalarMappable(Normalize(ruler.low, ruler.high), "viridis"), ruler.titled(title))
        return bar.scale.to_rgba(ruler.place(values), bytes=True), bar

    ruler = Ruler.over([values, np.array([THRESHOLDS[measure]])])
    placed, centre = ruler.place(values), float(ruler.place(THRESHOLDS[measure]))
    low, high = extremes([placed])
    if measure == "R0":
        below = centre or 1.0
        above = max(high - centre, below / 4)
    else:
        # A few superstable points would leave the rest pale. A side that barely leaves 0 is
        # within the error of the estimate, and stays pale.
        below, above = -float(np.nanquantile(placed, 0.01)), high
        least = max(below, above, 1e-3) / 4
        below, above = max(below, least), max(above, least)
    low_end, high_end = centre - below, centre + above
    halves = MaxNLocator(4, steps=[1, 2, 5])
    ticks = [
        *(x for x in halves.tick_values(low_end, centre) if low_end <= x < centre - below / 8),
        centre,
        *(x for x in halves.tick_values(centre, high_end) if centre + above / 8 < x <= high_end),
    ]
    scale = ScalarMappable(TwoSlopeNorm(centre, low_end, high_end), colormaps["RdBu_r"])
    bar = _Bar(scale, ruler.titled(title), ticks, "min" if low < low_end else "neither")
    return scale.to_rgba(np.clip(placed, low_end, high_end), bytes=True), bar


def _hatching(mask: NDArray[np.bool_], size: int = 1000) -> Colours:
    """Stripes, dark and light so that they show on any colour, where `mask` is true."""
    cells = [np.arange(size) * count // size for count in mask.shape]
    inside, phase = mask[np.ix_(*cells)], np.subtract.outer(*[np.arange(size)] * 2) % 16
    stripes = np.zeros((size, size, 4), np.uint8)
    stripes[inside & (phase == 0)], stripes[inside & (phase == 1)] = (0, 0, 0, 255), 255
    return stripes
