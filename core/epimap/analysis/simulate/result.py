"""A trajectory, and its table."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from epimap.notices import Warnings
from epimap.output.arrays import Series, Steps
from epimap.output.notebook import Tabular
from epimap.output.tables import csv_by_step, csv_header


@dataclass(frozen=True)
class Summary:
    """Of one column, over every step after the transient, whether it is reported or not."""

    max: float | None
    """The greatest value."""
    time_of_max: int | None
    """The first step at which it has that value."""
    final: float | None
    """The value at the last step."""


@dataclass(frozen=True)
class ScenarioResult:
    """What happens under one scenario."""

    series: dict[str, Series]
    """By column, its value at each step in the trajectory's `t`."""
    summary: dict[str, Summary]
    """By column, its peak and its last value."""


@dataclass(frozen=True)
class Trajectory(Tabular):
    """The value of each column at each step in `t`."""

    t: Steps
    """The steps that are reported."""
    series: dict[str, Series]
    """By column, its value at each of those steps, in its own units."""
    summary: dict[str, Summary]
    """By column, its peak and its last value."""
    scenarios: dict[str, ScenarioResult]
    """The same for each of the request's scenarios, by name."""
    warnings: Warnings

    def _arrays(self) -> dict[str, Any]:
        columns = _columns(self)
        return dict(zip(csv_header(["t", *columns]), [self.t, *columns.values()], strict=True))


def _columns(result: Trajectory) -> dict[str, Series]:
    # A scenario's name comes last, where a spreadsheet cannot take it for a formula.
    return result.series | {
        f"{column} ({name})": values
        for name, scenario in result.scenarios.items()
        for column, values in scenario.series.items()
    }


def table(result: Trajectory) -> Iterator[bytes]:
    return csv_by_step(result.t, _columns(result))
