"""An ensemble's statistics, and their table."""

from collections.abc import Iterator
from dataclasses import dataclass

from epimap.notices import Warnings
from epimap.output.arrays import LongSeries, Series, Steps, Table
from epimap.output.notebook import Tabular
from epimap.output.tables import csv_by_step


@dataclass(frozen=True)
class EnsembleResult(Tabular):
    t: Steps
    """The steps, from 0."""
    mean: dict[str, Series]
    """By column, the mean over the runs at each step."""
    levels: list[float]
    """The levels of the quantiles."""
    quantiles: dict[str, Table]
    """For each level, a list over the steps. Each is a value that some run took."""
    extinct: Series | None
    """The share of runs with no infected, by step. Null for a model without `infected`."""
    final: dict[str, LongSeries]
    """One value for each run."""
    runs: int
    """How many runs were drawn."""
    seed: int
    """Send this seed to get the same runs again."""
    warnings: Warnings


def table(result: EnsembleResult) -> Iterator[bytes]:
    """A row for each step. The final states are in the other forms."""
    series = {} if result.extinct is None else {"extinct": result.extinct}
    for name, mean in result.mean.items():
        series[f"mean_{name}"] = mean
        levels = zip(result.levels, result.quantiles[name], strict=True)
        series |= {f"quantile_{level}_{name}": values for level, values in levels}
    return csv_by_step(result.t, series)
