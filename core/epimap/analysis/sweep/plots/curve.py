"""A sweep's measure along one axis: the Lyapunov curve, and its like."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from epimap.analysis.sweep.plots import categories
from epimap.analysis.sweep.plots.swept import Along, numbered
from epimap.analysis.sweep.result import SweepResult
from epimap.output.plots.colours import BLUE, FAINT, INK, ORANGE
from epimap.output.plots.page import Sketch, height_of, legend, panels
from epimap.output.plots.pixels import ACROSS, RANGE_NOTE, Envelope, draw_line, pieces
from epimap.output.plots.ruler import Ruler, extremes, log_notes

THRESHOLDS = {"lyapunov": 0.0, "invasion_exponent": 0.0, "R0": 1.0}
_MOST_ROWS = 24

Draw = Callable[[Axes], None]


class StatusStrip:
    """A bar above a panel, where a point's status is not 0."""

    def __init__(self, result: SweepResult, along: Along) -> None:
        worst = np.zeros(ACROSS, np.uint8)
        for points, status in numbered(result.status):
            np.maximum.at(worst, along.column_at(points), status)
        self._worst, self._ruler = worst[along.nearest_used()], along.ruler

    def draw(self, figure: Figure, panel: Axes) -> None:
        names = [categories.NEGATIVE, *(name for name, _ in categories.FAILURES.values())]
        width = (self._ruler.high - self._ruler.low) / ACROSS
        entries: list[tuple[str, Artist]] = []
        for status, (name, colour) in enumerate(zip(names, (ORANGE, INK, FAINT), strict=True), 1):
            edges = np.flatnonzero(np.diff(self._worst == status, prepend=False, append=False))
            if runs := [
                (self._ruler.low + a * width, (b - a) * width) for a, b in edges.reshape(-1, 2)
            ]:
                place = panel.get_xaxis_transform()
                panel.broken_barh(runs, (1, 0.025), color=colour, transform=place, clip_on=False)
                entries.append((name, Patch(color=colour)))
        legend(figure, entries)


def curves(
    result: SweepResult, axis: int, measure: str, grids: Mapping[Any, Any], *, log: bool
) -> Sketch:
    """`grids` is by column, with None for a measure that has no columns."""
    along = Along(result, axis)
    strip, notes, drawings = StatusStrip(result, along), list[str](), []
    for column, grid in grids.items():
        title = categories.title_of(measure, column)
        if measure in categories.CATEGORICAL:
            drawings.append(_rows(result, along, measure, grid, title))
        else:
            drawings.append(_line(along, measure, grid, title, notes, log=log))

    def draw(figure: Figure) -> None:
        found = panels(figure, len(grids), along.title)
        for panel, drawing in zip(found, drawings, strict=True):
            drawing(panel)
            along.mark(panel)
        strip.draw(figure, found[0])

    return Sketch(draw, height_of(len(grids)), list(dict.fromkeys(notes)))


def _line(
    along: Along, measure: str, grid: Any, title: str, notes: list[str], *, log: bool
) -> Draw:
    envelope, values = Envelope(), np.full(along.size if along.order.size else 0, np.nan)
    notes += log_notes(pieces(grid)) if log else []
    for points, piece in numbered(grid):
        piece = np.where(piece > 0, piece, np.nan) if log else piece
        envelope.add(along.column_at(points), piece)
        if values.size:
            values[along.index_at(points)] = piece
    notes += [RANGE_NOTE] * (not values.size)

    threshold = np.array([THRESHOLDS.get(measure, np.nan)])
    low, high = extremes([envelope.low, envelope.high, threshold])
    if measure == "lyapunov" and (known := envelope.low[~np.isnan(envelope.low)]).size >= 50:
        # At a superstable cycle the exponent falls without bound, and would flatten the rest.
        usual = min(float(np.quantile(known, 0.02)), 0)
        if low < (floor := usual - (high - usual)) < usual:
            notes.append(f"The axis is cut at {floor:.3g}; the exponent falls to {low:.3g}.")
            low = floor
    y = Ruler.over([np.array([low, high])], log=log).padded(0.05)
    if measure == "lyapunov" and low > extremes([envelope.low])[0]:
        y = replace(y, low=float(y.place(low)))

    def draw(panel: Axes) -> None:
        y.mark(panel, "y", title)
        if measure in THRESHOLDS:
            panel.axhline(float(y.place(threshold[0])), color=FAINT, linewidth=0.7, linestyle="--")
        if values.size:
            dots = along.order.size <= 60
            draw_line(panel, along.positions, y.place(values[along.order]), BLUE, dots=dots)
        else:
            envelope.draw(panel, along.ruler.centres(ACROSS), y, BLUE, along.occupant >= 0)

    return draw


def _rows(result: SweepResult, along: Along, measure: str, grid: Any, title: str) -> Draw:
    """A row of dots for each category."""
    seen = np.empty(0, np.int64)
    for (points, piece), (_, status) in zip(numbered(grid), numbered(result.status), strict=True):
        keys = np.where(np.isnan(piece), -1, piece).astype(np.int64) * ACROSS
        seen = np.union1d(seen, (keys + along.column_at(points))[~np.isnan(piece) | (status < 2)])
    values, columns = np.divmod(seen, ACROSS)
    kinds, rows = np.unique(np.where(values < 0, np.inf, values), return_inverse=True)
    names = [
        categories.category(result, measure, int(x))
        if x < np.inf
        else categories.null_name(measure)
        for x in kinds
    ]
    named = np.unique(np.linspace(0, len(names) - 1, min(len(names), _MOST_ROWS)).round())

    def draw(panel: Axes) -> None:
        size, many = (5 if along.size <= 100 else 2.5), rows.size > 2000
        x = along.ruler.centres(ACROSS)[columns]
        panel.plot(x, rows, "o", color=BLUE, ms=size, markeredgewidth=0, rasterized=many)
        panel.set_yticks(named, [names[int(i)].replace(", ", ",\n", 1) for i in named])
        panel.set_ylim(-0.6, len(names) - 0.4 if names else 0.6)
        panel.set_ylabel(title)
        panel.grid(axis="y", color="#eeeeee")

    return draw
