"""Time series, with a panel for each column."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from epimap.kernels.tape import Array
from epimap.output.plots.colours import BLUE
from epimap.output.plots.page import Sketch, height_of, label, panels
from epimap.output.plots.pixels import ACROSS, Envelope, draw_line, pieces
from epimap.output.plots.ruler import Ruler

MOST_JOINED = 3 * ACROSS
RANGE_NOTE = "Each column of pixels spans the least and the greatest of its values."


def step_ruler(t: NDArray[Any]) -> Ruler:
    first, last = float(t[0]), float(t[-1])
    return Ruler(first, last).padded(0.01) if last > first else Ruler(first - 1, last + 1)


def envelope_of(t: NDArray[Any], values: Array) -> Envelope:
    envelope, x = Envelope(), Ruler(float(t[0]), float(t[-1]))
    for steps, piece in zip(pieces(t), pieces(values), strict=True):
        envelope.add(x.cell(steps, ACROSS), piece)
    return envelope


def whole_steps() -> MaxNLocator:
    return MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True)


def time_series(t: NDArray[Any], series: Mapping[str, Array], x_label: str = "step") -> Sketch:
    long = t.size > MOST_JOINED
    rulers = {name: Ruler.over(pieces(values)).padded(0.06) for name, values in series.items()}
    envelopes = {name: envelope_of(t, values) for name, values in series.items() if long}

    def draw(figure: Figure) -> None:
        for panel, name in zip(panels(figure, len(series), x_label), series, strict=True):
            y = rulers[name]
            step_ruler(t).mark(panel, "x")
            panel.xaxis.set_major_locator(whole_steps())
            y.mark(panel, "y", label(name))
            if long:
                envelopes[name].draw(panel, Ruler(t[0], t[-1]).centres(ACROSS), y, BLUE)
            else:
                draw_line(panel, t, y.place(series[name]), BLUE, dots=t.size <= 121)

    return Sketch(draw, height_of(len(series)), [RANGE_NOTE] * long)
