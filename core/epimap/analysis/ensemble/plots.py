"""An ensemble's fan: bands between quantiles, the mean, and the share of runs that died out."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from numpy.typing import NDArray

from epimap.analysis.ensemble.result import EnsembleResult
from epimap.models.model import Model
from epimap.output.plots.choice import Plot, Plots
from epimap.output.plots.colours import BLUE, INK, VERMILION
from epimap.output.plots.page import Sketch, height_of, label, legend, panels
from epimap.output.plots.pixels import ACROSS, RANGE_NOTE
from epimap.output.plots.ruler import Ruler, log_notes
from epimap.output.plots.series import envelope_of, step_ruler, whole_steps
from epimap.symbolic.tape import Array

_BANDS = ("#cfe4f3", "#9cc7e4", "#69aad5")
"""From the outermost in."""


def fan(result: EnsembleResult, columns: Sequence[str], log: bool = False) -> Sketch:
    t, count = result.t, len(columns) + (result.extinct is not None)
    levels, rows = np.unique(result.levels, return_index=True)
    pairs = np.unique(np.linspace(0, levels.size // 2 - 1, min(levels.size // 2, 3)).astype(int))
    long = t.size > ACROSS
    width = 0.5 if long else 1.3
    x = Ruler(t[0], t[-1]).centres(ACROSS) if long else t + np.zeros(1)
    # One step has no width, so it is drawn as a bar.
    x = x + np.array([-0.3, 0.3]) if t.size == 1 else x

    def spread(values: Array) -> NDArray[Any]:
        """The least and the greatest value at each of `x`."""
        if not long:
            return np.broadcast_to(values, (2, x.size))
        envelope = envelope_of(t, values)
        return np.array([envelope.low, envelope.high])

    means = {name: spread(result.mean[name]) for name in columns}
    quantiles = {name: [spread(result.quantiles[name][row]) for row in rows] for name in columns}
    extinct = None if result.extinct is None else spread(result.extinct)

    def line(ends: NDArray[Any]) -> tuple[Array, Array]:
        return (np.repeat(x, 2), ends.T.ravel()) if long else (x, ends[0])

    def draw(figure: Figure) -> None:
        found, entries = panels(figure, count, "step"), dict[str, Artist]()
        for panel, name in zip(found, columns, strict=False):
            own = quantiles[name]
            y = Ruler.upright([means[name], *own], log=log).padded()
            # A band that reaches 0 runs off the foot of a logarithmic axis.
            edges = [np.where((each <= 0) & y.log, y.low, y.place(each)) for each in own]
            for i, colour in zip(pairs, _BANDS, strict=False):
                band = panel.fill_between(
                    x, edges[i][0], edges[-1 - i][1], color=colour, linewidth=0
                )
                entries[f"{100 * levels[i]:g}% to {100 * levels[-1 - i]:g}%"] = band
            if levels.size % 2:
                level, middle = levels[levels.size // 2], y.place(own[levels.size // 2])
                text = "median" if level == 0.5 else f"{100 * level:g}% quantile"
                entries[text] = panel.plot(*line(middle), color=BLUE, linewidth=width)[0]
            mean = line(y.place(means[name]))
            entries["mean"] = panel.plot(*mean, "-" if long else "--", c=VERMILION, lw=width)[0]
            y.mark(panel, "y", label(name))
        if extinct is not None:
            found[-1].plot(*line(extinct), color=INK)
            Ruler(0, 1).padded().mark(found[-1], "y", "share extinct")
        step_ruler(t).mark(found[0], "x")
        found[0].xaxis.set_major_locator(whole_steps())
        legend(figure, list(entries.items()))

    notes = [f"{result.runs:,} run{'s' * (result.runs > 1)}, seed {result.seed}."]
    shown = (x for name in columns for x in (means[name], *quantiles[name]))
    notes += log_notes(shown) if log else []
    return Sketch(draw, height_of(count) + 0.4, notes + [RANGE_NOTE] * long)


def plots(result: EnsembleResult, model: Model | None) -> Plots:
    return {"fan": Plot(partial(fan, result), list(result.mean), takes_log=True)}
