"""Which plots a result has, and which of them `?plot=NAME:COLUMN,COLUMN` asks for."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from epimap.analysis.attractors.attractor import Attractor
from epimap.analysis.branches.continuation import Continuation
from epimap.analysis.stochastic.ensemble import EnsembleResult
from epimap.analysis.sweeps.sweep import SweepResult
from epimap.analysis.trajectory import Trajectory
from epimap.errors import FormatError
from epimap.models.model import Model
from epimap.models.tape import Array
from epimap.output.plots.branches import branch_diagram
from epimap.output.plots.cobweb import cobweb
from epimap.output.plots.curve import curves
from epimap.output.plots.fan import fan
from epimap.output.plots.orbit import orbit_diagram
from epimap.output.plots.page import Sketch, render
from epimap.output.plots.phase import phase_portrait
from epimap.output.plots.plane import plane
from epimap.output.plots.series import time_series
from epimap.output.plots.swept import fixed_notes, name_of, varying
from epimap.reading.wording import listed, shown, suggestion

MOST_PANELS = 10
_BY_PREFERENCE = (
    *("basin", "orbit", "period", "lyapunov", "invasion_exponent", "R0", "persists"),
    *("final", "mean", "max", "min"),
)


@dataclass(frozen=True)
class Plot:
    sketch: Callable[[list[str]], Sketch]
    """From the columns to draw."""
    columns: Sequence[str] = ()
    takes: int | None = None
    """How many columns it draws, where that is fixed."""
    usual: Sequence[str] = ()
    """The columns to draw unasked, where those are not the first."""


Plots = dict[str, Plot | str]
"""By name, the default first. Text says why this result cannot have one that its kind can."""


@np.errstate(all="ignore")
def picture(result: Any, form: str, asked: str | None, model: Model | None) -> bytes:
    plots = _plots_of(result, model)
    offered = [name for name, plot in plots.items() if isinstance(plot, Plot)]
    if not offered:
        reasons = dict.fromkeys(map(str, plots.values()))
        raise FormatError(" ".join(["This result has no picture.", *reasons]))
    text, _, columns = (asked or "").partition(":")
    text = text.strip() or offered[0]
    name = next((name for name in plots if name.lower() == text.lower()), text)
    if not isinstance(plot := plots.get(name, ""), Plot):
        why = f"This result has no plot {shown(name)}. {plot}".strip()
        raise FormatError(f"{why} Ask for {listed(offered, 'or')}.")

    chosen, notes = _columns(name, plot, columns), []
    if not columns.strip() and plot.takes is None and len(chosen) < len(plot.columns):
        notes.append(f"{len(chosen)} of the {len(plot.columns)} columns are drawn.")
    notes += [f"Warning: {each.message}" for each in result.warnings]
    return render(plot.sketch(chosen), notes, form)


def _columns(name: str, plot: Plot, text: str) -> list[str]:
    chosen = list(dict.fromkeys(filter(None, map(str.strip, text.split(",")))))
    if not chosen:
        return list(plot.usual or plot.columns[: plot.takes or MOST_PANELS])
    if not plot.columns:
        raise FormatError(f"The plot {name} takes no columns. Ask for {name} alone.")
    for column in (column for column in chosen if column not in plot.columns):
        advice = suggestion(column, plot.columns)
        raise FormatError(f"The plot {name} has no column {shown(column)}. {advice}")
    if len(chosen) != (plot.takes or min(len(chosen), MOST_PANELS)):
        wanted = {1: "one column", 2: "two columns"}.get(plot.takes or 0)
        sample = ",".join(plot.columns[: plot.takes or 2])
        raise FormatError(
            f"The plot {name} draws {wanted or f'up to {MOST_PANELS} columns'}, "
            f"as in {name}:{sample}."
        )
    return chosen


def _plots_of(result: Any, model: Model | None) -> Plots:
    if isinstance(result, Trajectory):
        return _of_trajectory(result, model)
    if isinstance(result, Attractor):
        return _of_attractor(result, model)
    if isinstance(result, Continuation):
        return _of_continuation(result)
    if isinstance(result, EnsembleResult):
        return {"fan": Plot(partial(fan, result), list(result.mean))}
    return _of_sweep(result)


def _picked(arrays: Mapping[str, Any], names: list[str]) -> dict[str, Any]:
    return {name: arrays[name] for name in names}


def _empty(why: str, result: Any) -> Plots:
    return {"": " ".join([why, *(each.message for each in result.warnings)])}


def _of_trajectory(result: Trajectory, model: Model | None) -> Plots:
    t, series = result.t, result.series
    if not t.size:
        return _empty("It has no steps.", result)
    web = _cobweb(series, model, from_start=t[0] == 0)
    every = int(t[1] - t[0]) if t.size > 1 else 1
    if isinstance(web, Plot) and every > 1:
        web = "A cobweb needs every step, so leave out every."
    plots: Plots = {
        "series": Plot(lambda names: time_series(t, _picked(series, names)), list(series)),
        "phase": _phase(series, from_start=t[0] == 0),
        "cobweb": web,
    }
    return _noted(plots, [f"One step in {every:,} is drawn."] * (every > 1))


def _of_attractor(result: Attractor, model: Model | None) -> Plots:
    if not result.points:
        return _empty("The orbit reached no attractor.", result)
    points = result.points + result.points[:1] * bool(result.period)
    series = {name: np.array([each[name] for each in points], float) for name in points[0]}
    series = {name: x for name, x in series.items() if not np.isnan(x).all()}
    if not series:
        return _empty("Its columns are counts that grow without end.", result)
    t = np.arange(len(points))
    return {
        "cobweb": _cobweb(series, model, from_start=False),
        "phase": _phase(series, from_start=False),
        "series": Plot(
            lambda names: time_series(t, _picked(series, names), "steps along the attractor"),
            list(series),
        ),
    }


def _phase(series: Mapping[str, Array], *, from_start: bool) -> Plot | str:
    if len(series) < 2:
        return "A phase portrait needs two columns."
    usual = ["S", "I"] if {"S", "I"} <= series.keys() else []
    return Plot(
        lambda names: phase_portrait(_picked(series, names), from_start=from_start),
        list(series),
        2,
        usual,
    )


def _cobweb(series: Mapping[str, Array], model: Model | None, *, from_start: bool) -> Plot | str:
    if model is None:
        return "A cobweb draws the model's map, so pass model= to save."
    name, *others = model.system.variables
    if others:
        return f"A cobweb needs a system of one variable, and this has {len(others) + 1}."
    if model.system.timed:
        return "A cobweb needs one map, and this one changes with time."
    if name not in series:
        return f"A cobweb needs {name} among the outputs."
    return Plot(lambda _: cobweb(model, series[name], from_start=from_start))


def _of_continuation(result: Continuation) -> Plots:
    if not result.branches:
        return _empty("No branch was found.", result)
    names = result.branches[0].orbit
    # A count that grows has no value to draw.
    valued = [k for k in names if not any(np.isnan(x.orbit[k]).any() for x in result.branches)]
    return {"continuation": Plot(partial(branch_diagram, result), valued)}


def _of_sweep(result: SweepResult) -> Plots:
    axes, measures, plots = varying(result), dict[str, Any](result.measures), Plots()
    for name in (name for name in _BY_PREFERENCE if name in measures):
        grids: Any = measures[name] if isinstance(measures[name], dict) else {None: measures[name]}
        plots[name] = (
            _orbit(result, axes, grids) if name == "orbit" else _measure(result, axes, name, grids)
        )
    return _noted(plots, fixed_notes(result))


def _noted(plots: Plots, notes: list[str]) -> Plots:
    """The same plots, each with these notes before its own."""

    def sketch(plot: Plot, names: list[str]) -> Sketch:
        found = plot.sketch(names)
        return replace(found, notes=[*notes, *found.notes])

    return {
        name: replace(plot, sketch=partial(sketch, plot)) if isinstance(plot, Plot) else plot
        for name, plot in plots.items()
    }


def _orbit(result: SweepResult, axes: list[int], grids: Mapping[str, Any]) -> Plot | str:
    swept = axes if len(axes) == 1 else [i for i in axes if result.axes[i].kind == "parameter"]
    if len(swept) != 1:
        return "An orbit diagram needs one axis, or one parameter axis beside initial ones."
    pooled = [name_of(result.axes[i]) for i in axes if i != swept[0]]
    notes = [f"The orbits from every {listed(pooled)} are drawn together."] * bool(pooled)
    return Plot(
        lambda names: replace(orbit_diagram(result, swept[0], _picked(grids, names)), notes=notes),
        list(grids),
    )


def _measure(
    result: SweepResult, axes: list[int], measure: str, grids: Mapping[Any, Any]
) -> Plot | str:
    columns = [name for name in grids if name is not None]
    if len(axes) > 2:
        return f"A picture shows one or two axes, and {len(axes)} vary. Give the others one value."
    if len(axes) == 1:
        return Plot(
            lambda names: curves(result, axes[0], measure, _picked(grids, names) or grids), columns
        )

    def sketch(names: list[str]) -> Sketch:
        column = names[0] if names else None
        return plane(result, axes, measure, column, grids[column])

    return Plot(sketch, columns, 1, ["I"] * ("I" in columns))
