"""Time series, with a panel for each column."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from epimap.output.plots.colours import BLUE
from epimap.output.plots.page import Sketch, height_of, label, panels
from epimap.output.plots.pixels import (
    ACROSS,
    DENSITY_NOTE,
    FEW_DOTS,
    RANGE_NOTE,
    Envelope,
    density,
    draw_density,
    draw_line,
    oscillates,
    pieces,
)
from epimap.output.plots.ruler import Ruler, log_notes
from epimap.symbolic.tape import Array

_MOST_JOINED = 3 * ACROSS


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


def time_series(
    t: NDArray[Any], series: Mapping[str, Array], x_label: str = "step", *, log: bool = False
) -> Sketch:
    hidden = log_notes(series.values()) if log else []
    series = {k: np.where(y > 0, y, np.nan) for k, y in series.items()} if hidden else series
    long, x = t.size > _MOST_JOINED, step_ruler(t)
    rulers = {name: Ruler.upright(pieces(y), log=log).padded(0.06) for name, y in series.items()}
    envelopes = {name: envelope_of(t, values) for name, values in series.items() if long}
    # A long oscillation fills its envelope, which would show neither its period nor its bands.
    shades = {
        name: density(t, series[name], x, rulers[name], max(700 // len(series), 200))
        for name, envelope in envelopes.items()
        if envelope.is_thick(rulers[name])
    }
    dots = t.size <= FEW_DOTS or (
        not long and any(oscillates(series[k], rulers[k]) for k in series)
    )

    def draw(figure: Figure) -> None:
        for panel, name in zip(panels(figure, len(series), x_label), series, strict=True):
            y = rulers[name]
            if name in shades:
                draw_density(panel, shades[name], x, y, (3, 3))
            elif long:
                envelopes[name].draw(panel, Ruler(t[0], t[-1]).centres(ACROSS), y, BLUE)
            else:
                draw_line(panel, t, y.place(series[name]), BLUE, dots=dots)
            x.mark(panel, "x")
            panel.xaxis.set_major_locator(whole_steps())
            y.mark(panel, "y", label(name))

    notes = [DENSITY_NOTE] * bool(shades) + [RANGE_NOTE] * (len(envelopes) > len(shades))
    return Sketch(draw, height_of(len(series)), notes + hidden)
