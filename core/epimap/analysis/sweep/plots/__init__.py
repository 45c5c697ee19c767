"""A sweep's plots: one for each measure."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from epimap.analysis.sweep.plots.categories import CATEGORICAL
from epimap.analysis.sweep.plots.curve import curves
from epimap.analysis.sweep.plots.orbit import orbit_diagram
from epimap.analysis.sweep.plots.plane import plane
from epimap.analysis.sweep.plots.swept import fixed_notes, name_of, varying
from epimap.analysis.sweep.result import SweepResult
from epimap.models.model import Model
from epimap.output.plots.choice import Plot, Plots, noted, picked
from epimap.output.plots.page import Sketch
from epimap.reading.wording import listed

_BY_PREFERENCE = (
    *("basin", "orbit", "period", "lyapunov", "invasion_exponent", "R0", "persists"),
    *("final", "mean", "max", "min", "time_of_max"),
)
_NEVER_LOG = (*CATEGORICAL, "lyapunov", "invasion_exponent")


def plots(result: SweepResult, model: Model | None) -> Plots:
    axes, measures, found = varying(result), dict[str, Any](result.measures), Plots()
    for name in (name for name in _BY_PREFERENCE if name in measures):
        grids: Any = measures[name] if isinstance(measures[name], dict) else {None: measures[name]}
        found[name] = (
            _orbit(result, axes, grids) if name == "orbit" else _measure(result, axes, name, grids)
        )
    return noted(found, fixed_notes(result))


def _orbit(result: SweepResult, axes: list[int], grids: Mapping[str, Any]) -> Plot | str:
    swept = axes if len(axes) == 1 else [i for i in axes if result.axes[i].kind == "parameter"]
    if len(swept) != 1:
        return "An orbit diagram needs one axis, or one parameter axis beside initial ones."
    pooled = [name_of(result.axes[i]) for i in axes if i != swept[0]]
    notes = [f"The orbits from every {listed(pooled)} are drawn together."] * bool(pooled)
    return Plot(
        lambda names: replace(orbit_diagram(result, swept[0], picked(grids, names)), notes=notes),
        list(grids),
    )


def _measure(
    result: SweepResult, axes: list[int], measure: str, grids: Mapping[Any, Any]
) -> Plot | str:
    columns = [name for name in grids if name is not None]
    if len(axes) > 2:
        return f"A picture shows one or two axes, and {len(axes)} vary. Give the others one value."
    if len(axes) == 1:

        def curve(names: list[str], log: bool = False) -> Sketch:
            return curves(result, axes[0], measure, picked(grids, names) or grids, log=log)

        return Plot(curve, columns, takes_log=measure not in _NEVER_LOG)

    def sketch(names: list[str]) -> Sketch:
        column = names[0] if names else None
        return plane(result, axes, measure, column, grids[column])

    return Plot(sketch, columns, 1, ["I"] * ("I" in columns))
