"""An attractor as a reply shows it, and its table."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from epimap.dynamics.long_run.classification import AttractorKind
from epimap.dynamics.orbits.start import State
from epimap.notices import Warnings
from epimap.output.notebook import Tabular
from epimap.output.tables import csv_records, users_columns


@dataclass(frozen=True)
class Compartment:
    min: float | None
    """Its least value, in its own units."""
    max: float | None
    """Its greatest value."""
    mean: float | None
    """Its mean over the steps."""
    period: int | None
    """Its own, which may be shorter than the attractor's: 1 if it is constant."""
    persists: bool | None
    """Whether it does not dwindle to 0. Null, with a warning, where that could not be told."""


@dataclass(frozen=True)
class Attractor(Tabular):
    kind: AttractorKind
    """What the orbit does in the long run."""
    period: int | None
    """1 at an equilibrium; null where there is none."""
    points: list[State]
    """A cycle's states in order; where there is no cycle, 2,048 successive states."""
    lyapunov: list[float | None]
    """Every exponent, per step, largest first."""
    lyapunov_error: list[float | None]
    """Three standard errors of each; 0 on a cycle, where they come from the multipliers."""
    dimension: float | None
    """Kaplan–Yorke."""
    compartments: dict[str, Compartment]
    """Each column's range, mean and fate on the attractor."""
    steps: int
    """How many steps were run in all."""
    warnings: Warnings


def table(result: Attractor) -> Iterator[bytes]:
    """A row for each point."""
    shared: dict[str, Any] = {"kind": result.kind, "period": result.period}
    shared |= {f"lyapunov_{number}": x for number, x in enumerate(result.lyapunov, 1)}
    return csv_records(users_columns(point) | shared for point in result.points or [{}])
