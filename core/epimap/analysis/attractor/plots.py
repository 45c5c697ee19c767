"""An attractor's plots."""

import numpy as np

from epimap.analysis.attractor.result import Attractor
from epimap.models.model import Model
from epimap.output.plots.choice import Plot, Plots, cobweb_plot, no_plot, phase_plot, picked
from epimap.output.plots.series import time_series


def plots(result: Attractor, model: Model | None) -> Plots:
    if not result.points:
        return no_plot("The orbit reached no attractor.", result)
    points = result.points + result.points[:1] * bool(result.period)
    series = {name: np.array([each[name] for each in points], float) for name in points[0]}
    series = {name: x for name, x in series.items() if not np.isnan(x).all()}
    if not series:
        return no_plot("Its columns are counts that grow without end.", result)
    t = np.arange(len(points))
    return {
        "cobweb": cobweb_plot(series, model, from_start=False),
        "phase": phase_plot(series, from_start=False),
        "series": Plot(
            lambda names, log=False: time_series(
                t, picked(series, names), "steps along the attractor", log=log
            ),
            list(series),
            takes_log=True,
        ),
    }
