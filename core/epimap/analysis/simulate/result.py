"""A trajectory, and its table."""

from collections.abc import Iterator
from dataclasses import dataclass

from epimap.notices import Warnings
from epimap.output.arrays import Series, Steps
from epimap.output.tables import csv_by_step


@dataclass(frozen=True)
class Trajectory:
    """The value of each column at each step in `t`."""

    t: Steps
    """The steps that are reported."""
    series: dict[str, Series]
    """By column, its value at each of those steps, in its own units."""
    warnings: Warnings


def table(result: Trajectory) -> Iterator[bytes]:
    return csv_by_step(result.t, result.series)
