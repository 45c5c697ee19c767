"""A trajectory's plots."""

from epimap.analysis.simulate.result import Trajectory
from epimap.errors import FormatError
from epimap.models.model import Model
from epimap.output.plots.choice import Plot, Plots, cobweb_plot, no_plot, noted, phase_plot, picked
from epimap.output.plots.overlay import Line, overlaid
from epimap.output.plots.page import Sketch, label, legible
from epimap.output.plots.series import time_series
from epimap.symbolic.tape import Array

_FEW_RUNS, _FEW_COLUMNS = 7, 4
"""As many as there are colours, and kinds of dashes."""


def plots(result: Trajectory, model: Model | None) -> Plots:
    t, series = result.t, result.series
    if not t.size:
        return no_plot("It has no steps.", result)
    web = cobweb_plot(series, model, from_start=t[0] == 0)
    every = int(t[1] - t[0]) if t.size > 1 else 1
    if isinstance(web, Plot) and every > 1:
        web = "A cobweb needs every step, so leave out every."

    def panels(names: list[str], log: bool = False) -> Sketch:
        if not result.scenarios:
            return time_series(t, picked(series, names), log=log)
        return overlaid(t, {label(x): _lines(result, [x]) for x in names}, log=log)

    def overlay(names: list[str], log: bool = False) -> Sketch:
        return overlaid(t, {label(names[0]) * (len(names) == 1): _lines(result, names)}, log=log)

    usual = ["I" if "I" in series else next(iter(series))] if result.scenarios else []
    alone: Plots = {"phase": phase_plot(series, from_start=t[0] == 0), "cobweb": web}
    found: Plots = {
        "series": Plot(panels, list(series), takes_log=True),
        **noted(alone, ["The scenarios are not drawn."] * bool(result.scenarios)),
        "overlay": Plot(overlay, list(series), usual=usual, takes_log=True),
    }
    return noted(found, [f"One step in {every:,} is drawn."] * (every > 1))


def _lines(result: Trajectory, columns: list[str]) -> list[Line]:
    """A colour for each column; or, with scenarios, for each run, and dashes for each column."""
    if not result.scenarios:
        return [Line(label(x), result.series[x], i) for i, x in enumerate(columns)]
    base = "baseline"
    while base in result.scenarios:
        base += "_"
    runs: dict[str, dict[str, Array]] = {base: result.series}
    runs |= {legible(name): each.series for name, each in result.scenarios.items()}
    if len(columns) > (_FEW_COLUMNS if len(runs) <= _FEW_RUNS else 1):
        raise FormatError(
            "So many lines could not be told apart. Name fewer columns, or ask for series."
        )
    return [
        Line(f"{label(x)} ({run})" if len(columns) > 1 else run, series[x], colour, dashes)
        for colour, (run, series) in enumerate(runs.items())
        for dashes, x in enumerate(columns)
        if x in series
    ]
