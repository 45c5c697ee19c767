"""A trajectory's plots."""

from epimap.analysis.simulate.result import Trajectory
from epimap.models.model import Model
from epimap.output.plots.choice import Plot, Plots, cobweb_plot, no_plot, noted, phase_plot, picked
from epimap.output.plots.series import time_series


def plots(result: Trajectory, model: Model | None) -> Plots:
    t, series = result.t, result.series
    if not t.size:
        return no_plot("It has no steps.", result)
    web = cobweb_plot(series, model, from_start=t[0] == 0)
    every = int(t[1] - t[0]) if t.size > 1 else 1
    if isinstance(web, Plot) and every > 1:
        web = "A cobweb needs every step, so leave out every."
    found: Plots = {
        "series": Plot(lambda names: time_series(t, picked(series, names)), list(series)),
        "phase": phase_plot(series, from_start=t[0] == 0),
        "cobweb": web,
    }
    return noted(found, [f"One step in {every:,} is drawn."] * (every > 1))
