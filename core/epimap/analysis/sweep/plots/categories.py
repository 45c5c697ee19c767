"""What the values of `period`, `persists` and `basin` are called, and why a point is null."""

from epimap.analysis.sweep.result import Basin, SweepResult
from epimap.output.plots.colours import DIVERGED, OUT_OF_RANGE
from epimap.output.plots.page import label

CATEGORICAL = ("period", "persists", "basin")
NEGATIVE = "a state went negative"
FAILURES = {2: ("diverged", DIVERGED), 3: ("out of range", OUT_OF_RANGE)}
"""By status."""

_TITLES = {
    "lyapunov": "Lyapunov exponent",
    "invasion_exponent": "invasion exponent",
    "basin": "attractor",
}


def title_of(measure: str, column: str | None) -> str:
    if column is None:
        return _TITLES.get(measure, measure)
    if measure == "persists":
        return f"{label(column)} persists"
    return f"{measure.replace('_', ' ')} {label(column)}"


def null_name(measure: str) -> str:
    return {"period": "no period found", "lyapunov": "−∞ or undefined"}.get(measure, "undefined")


def category(result: SweepResult, measure: str, value: int) -> str:
    if measure == "basin":
        return f"{value}: {_described(result.attractors[value])}"
    return str(value) if measure == "period" else "yes" if value else "no"


def _described(basin: Basin) -> str:
    kind = f"{basin.period}-cycle" if basin.kind == "cycle" else basin.kind
    if basin.continuum:
        return "continuum of " + ("equilibria" if basin.period == 1 else f"{kind}s")
    absent = [label(x) for x in basin.max if basin.max[x] == basin.min[x] == 0]
    valued = [x for x in basin.max if basin.max[x] is not None]
    ranges = {label(x): (f"{basin.min[x]:.3g}", f"{basin.max[x]:.3g}") for x in valued}
    if len(ranges) > 3:
        return f"{kind} without {', '.join(absent)}" if 0 < len(absent) <= 3 else kind
    parts = [f"{x} = {a}" if a == b else f"{x} {a} to {b}" for x, (a, b) in ranges.items()]
    return ", ".join([kind, *parts])
