"""The orbit diagram: where orbits go as a parameter changes, shaded by how often."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from epimap.analysis.sweep.plots.curve import StatusStrip
from epimap.analysis.sweep.plots.swept import Along, numbered
from epimap.analysis.sweep.result import SweepResult
from epimap.output.plots.page import DPI, Sketch, height_of, label, panels
from epimap.output.plots.pixels import ACROSS, draw_density, pieces
from epimap.output.plots.ruler import Ruler
from epimap.symbolic.tape import Array


def orbit_diagram(result: SweepResult, axis: int, grids: Mapping[str, Any]) -> Sketch:
    """The orbits of all the points that have one value on `axis` are drawn together."""
    along, height = Along(result, axis), max(height_of(len(grids)), min(3.8 + 0.8 * len(grids), 7))
    rows = int((height - 0.7) * DPI * 0.9) // min(len(grids), 6)
    rulers = {name: Ruler.over(pieces(grid)).grounded().padded() for name, grid in grids.items()}
    strip = StatusStrip(result, along)

    # Values that are a few pixels apart are widened to meet; those further apart are dots.
    gap = np.diff(np.flatnonzero(along.occupant >= 0), prepend=0, append=ACROSS - 1)
    dense = np.median(gap) <= 5
    nearest = along.nearest_used()
    reached = np.abs(nearest - np.arange(ACROSS)) <= (3 if dense else 0)
    shades = {
        name: _shade(grid, along, rulers[name], rows)[:, nearest] * reached
        for name, grid in grids.items()
    }

    def draw(figure: Figure) -> None:
        found = panels(figure, len(grids), along.title)
        for panel, (name, y) in zip(found, rulers.items(), strict=True):
            draw_density(panel, shades[name], along.ruler, y, (2, 1) if dense else (7, 7))
            along.mark(panel)
            y.mark(panel, "y", label(name))
        strip.draw(figure, found[0])

    return Sketch(draw, height)


def _shade(grid: Any, along: Along, y: Ruler, rows: int) -> Array:
    """Each pixel's share of its column's points, on a logarithmic scale."""
    counts = np.zeros(rows * ACROSS)
    for points, values in numbered(grid, grid.shape[-1]):
        known = np.isfinite(values)
        np.add.at(
            counts, y.cell(values[known], rows) * ACROSS + along.column_at(points[known]), 1.0
        )
    table = counts.reshape(rows, ACROSS)
    # Relative to an even spread over the column, of which 30 times is the darkest.
    relative = table * rows / np.maximum(table.sum(axis=0), 1)
    return np.asarray(np.minimum(np.log1p(relative) / np.log1p(30), 1), np.float32)
