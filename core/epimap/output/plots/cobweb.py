"""The cobweb: the graph of a one-dimensional map, the diagonal, and an orbit between them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from epimap.dynamics.orbits.start import starting_values
from epimap.errors import FormatError
from epimap.models.model import Model
from epimap.output.plots.colours import BLUE, FAINT, VERMILION
from epimap.output.plots.page import Sketch, label, legend
from epimap.output.plots.pixels import pieces
from epimap.output.plots.ruler import Ruler, extremes
from epimap.symbolic.tape import Array, Tape

_MOST_STEPS, _SAMPLES = 300, 4001

Map = Callable[[Array], Array]


def cobweb(model: Model, orbit: Array, *, from_start: bool) -> Sketch:
    """`orbit` holds successive values of the model's one variable."""
    (name,) = model.system.variables
    tape, values = Tape({name: model.system.step[name]}), starting_values(model)

    def step(x: Array) -> Array:
        return np.asarray(tape(values | {name: x})[name] + np.zeros(x.shape))

    shown = orbit[: _MOST_STEPS + 1]
    ruler = _window(step, orbit, from_zero=bool(model.system.nonnegative))
    slack = 1e-7 * np.abs(shown).max() + 1e-300
    if (np.abs(step(shown[:-1]) - shown[1:]) > slack).any():
        raise FormatError(
            "The orbit does not lie on this model's graph. "
            "Pass the model and the initial state that gave the result."
        )
    x = np.linspace(ruler.low, ruler.high, _SAMPLES)
    graph, frame = _broken(step, ruler, x), ruler.padded(0.02)

    def draw(figure: Figure) -> None:
        panel = figure.subplots()
        corners = np.repeat(ruler.place(shown), 2)
        width = 0.8 if shown.size <= 60 else 0.4
        entries: list[tuple[str, Artist]] = [
            ("the map", panel.plot(x, graph, color=BLUE, linewidth=1.6, zorder=3)[0]),
            ("no change", panel.plot(x[[0, -1]], x[[0, -1]], "--", color=FAINT, lw=0.9)[0]),
            ("the orbit", panel.plot(corners[:-1], corners[1:], color=VERMILION, lw=width)[0]),
        ]
        if from_start:
            start = panel.plot(corners[0], corners[0], "o", c=VERMILION, mfc="white", zorder=4)
            entries.append(("start", start[0]))
        elif shown.size <= 33:
            panel.plot(corners[:-2:2], corners[2::2], "o", c=VERMILION, ms=5, zorder=4)
        frame.mark(panel, "x", f"{label(name)} at step t")
        frame.mark(panel, "y", f"{label(name)} at step t + 1")
        legend(figure, entries)

    note = f"The first {_MOST_STEPS} of {orbit.size - 1:,} steps are drawn."
    return Sketch(draw, 5.2, [note] * (shown.size < orbit.size))


def _window(step: Map, orbit: Array, *, from_zero: bool) -> Ruler:
    """The orbit with some room around it, and the top of a hump if that is near."""
    low, high = extremes(pieces(orbit))
    ruler = Ruler.over([np.array([low, high] + [0.0] * from_zero)])
    if ruler.high - ruler.low <= 0.11 * max(abs(ruler.low), abs(ruler.high)):
        ruler = ruler.padded(2)
    span = ruler.high - ruler.low
    graph = ruler.place(step(ruler.value(np.linspace(ruler.low, ruler.high, _SAMPLES))))
    bottom, top = extremes([graph])
    ruler = replace(
        ruler,
        low=bottom if ruler.low - span < bottom < ruler.low else ruler.low,
        high=top if ruler.high < top < ruler.high + span else ruler.high,
    ).padded(0.06)
    return replace(ruler, low=0) if from_zero and low >= 0 else ruler


def _broken(step: Map, ruler: Ruler, x: Array) -> Array:
    """The graph at `x`, with a gap at each pole or jump, where a line would show false values."""
    span = ruler.high - ruler.low

    def graph(at: Array) -> Array:
        return np.clip(ruler.place(step(ruler.value(at))), -1e3 * span + x[0], 1e3 * span + x[-1])

    y = graph(x)
    steep = np.flatnonzero(np.abs(np.diff(y)) > 0.01 * span)
    left, right = x[steep], x[steep + 1]
    for _ in range(40):
        middle = (left + right) / 2
        earlier = np.abs(graph(middle) - graph(left)) > np.abs(graph(right) - graph(middle))
        left, right = np.where(earlier, left, middle), np.where(earlier, middle, right)
    y[steep[~(np.abs(graph(right) - graph(left)) < 0.005 * span)]] = np.nan
    return y
