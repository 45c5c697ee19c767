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

from epimap.analysis.sweep.plots import categories
from epimap.analysis.sweep.plots.curve import THRESHOLDS
from epimap.analysis.sweep.plots.swept import Along, numbered
from epimap.analysis.sweep.result import SweepResult
from epimap.output.plots.colours import AREAS, INK, NULL, OTHER
from epimap.output.plots.page import Sketch, legend
from epimap.output.plots.ruler import Ruler, extremes
from epimap.symbolic.tape import Array, Indexes

_LEAST_R0, _PIXELS = 0.01, 850

Colours = NDArray[np.uint8]


@dataclass(frozen=True)
class _Bar:
    scale: ScalarMappable
    title: str
    ticks: dict[float, str] | None = None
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
        # White and light grey would pass for the middle of the scale.
        apart = (AREAS[2], OTHER, INK)
        nulls = {k: (name, c) for (k, (name, _)), c in zip(nulls.items(), apart, strict=True)}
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
            drawn = figure.colorbar(bar.scale, ax=panel, label=bar.title, extend=bar.extend)
            if bar.ticks:
                drawn.set_ticks(list(bar.ticks), labels=list(bar.ticks.values()))
        legend(figure, entries)

    notes = [
        f"The values of {axis.name} are closer together than the pixels, and are sampled."
        for axis, tiles in ((x, across), (y, up))
        if (axis.positions.size or axis.size) > min(np.unique(tiles).size, _PIXELS)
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

    # R0 is a ratio, so its scale is centred at 1 by its logarithm.
    signed = np.log10(np.maximum(values, _LEAST_R0)) if measure == "R0" else values
    low, high = extremes([signed])
    # A few superstable points would leave the rest pale. A side that barely leaves 0 is within
    # the error of the estimate, and stays pale.
    below = -float(np.quantile(signed[np.isfinite(signed)], 0.01))
    least = max(below, high, 1e-3) / 4
    below, above = max(below, least), max(high, least)
    ticks = {0.0: f"{THRESHOLDS[measure]:g}"}
    for end in (-below, above):
        side = Ruler(min(end, 0), max(end, 0))
        if measure == "R0":
            places, texts = side.log_ticks()
        else:
            places = MaxNLocator(4, steps=[1, 2, 5]).tick_values(side.low, side.high)
            texts = [f"{x:.6g}".replace("-", "−") for x in places]
        ticks |= {x: text for x, text in zip(places, texts, strict=True) if 0.1 < x / end <= 1}
    scale = ScalarMappable(TwoSlopeNorm(0, -below, above), colormaps["RdBu_r"])
    cut = low < -below or (measure == "R0" and bool((values < _LEAST_R0).any()))
    bar = _Bar(scale, title, ticks, "min" if cut else "neither")
    return scale.to_rgba(np.clip(signed, -below, above), bytes=True), bar


def _hatching(mask: NDArray[np.bool_], size: int = 1000) -> Colours:
    """Stripes, dark and light so that they show on any colour, where `mask` is true."""
    cells = [np.arange(size) * count // size for count in mask.shape]
    inside, phase = mask[np.ix_(*cells)], np.subtract.outer(*[np.arange(size)] * 2) % 16
    stripes = np.zeros((size, size, 4), np.uint8)
    stripes[inside & (phase == 0)], stripes[inside & (phase == 1)] = (0, 0, 0, 255), 255
    return stripes
