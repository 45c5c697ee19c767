"""The phase portrait: one column against another."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from epimap.output.plots.colours import BLUE, FAINT, VERMILION
from epimap.output.plots.page import Sketch, label, legend
from epimap.output.plots.pixels import DENSITY_NOTE, density, draw_density, pieces
from epimap.output.plots.ruler import Ruler
from epimap.symbolic.tape import Array

_MOST_DOTS, _ROWS = 3000, 820


def phase_portrait(series: Mapping[str, Array], *, from_start: bool) -> Sketch:
    """`series` has two columns. `from_start` says that the first point is the initial state."""
    (x_name, xs), (y_name, ys) = series.items()
    x, y = Ruler.over(pieces(xs)).padded(), Ruler.over(pieces(ys)).padded()
    shade = density(xs, ys, x, y, _ROWS) if xs.size > _MOST_DOTS else None

    def draw(figure: Figure) -> None:
        panel = figure.subplots()
        if shade is not None:
            draw_density(panel, shade, x, y, (3, 3))
        else:
            across, up = x.place(xs), y.place(ys)
            strides = np.hypot(np.diff(across) / (x.high - x.low), np.diff(up) / (y.high - y.low))
            # Lines show the order of the points, but between long jumps they hide the shape.
            if np.count_nonzero(strides > 0.15) <= 12:
                panel.plot(across, up, color=FAINT, linewidth=0.5)
            size = 7 if xs.size <= 32 else 3.5 if xs.size <= 400 else 2.4
            panel.plot(across, up, "o", color=BLUE, markersize=size, markeredgewidth=0)
        if from_start:
            ring = panel.plot(x.place(xs[0]), y.place(ys[0]), "o", c=VERMILION, mfc="none", ms=9)
            legend(figure, [("start", ring[0])])
        x.mark(panel, "x", label(x_name))
        y.mark(panel, "y", label(y_name))

    return Sketch(draw, notes=[DENSITY_NOTE] * (shade is not None))
