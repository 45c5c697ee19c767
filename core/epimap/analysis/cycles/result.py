"""Cycles as a reply shows them, and their table."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from epimap.dynamics.orbits.start import State
from epimap.dynamics.stability.jacobian import Eigenvalue, Stability
from epimap.notices import Warnings
from epimap.output.notebook import Tabular
from epimap.output.tables import csv_records, spectrum_columns, users_columns


@dataclass(frozen=True)
class Cycle:
    points: list[State]
    """Its states in order. Under seasons the first is at step 0 of the season."""
    eigenvalues: list[Eigenvalue]
    """Of the Jacobian of a whole period, largest modulus first."""
    spectral_radius: float | None
    """The largest modulus among the eigenvalues. Under 1 means stable."""
    stability: Stability | None
    """Null, with a warning, where the Jacobian is not finite."""
    continuum: bool
    """Whether it stands for a whole family of cycles."""


@dataclass(frozen=True)
class Cycles(Tabular):
    period: int
    """The period that was asked for, in steps."""
    cycles: list[Cycle]
    """Those that were found, the stable ones first."""
    complete: bool
    """False: a search from many starts cannot prove that it missed none."""
    bounds: dict[str, list[float]]
    """The box that the search started from."""
    warnings: Warnings


def table(result: Cycles) -> Iterator[bytes]:
    """A row for each point of each cycle."""

    def points(number: int, cycle: Cycle) -> Iterator[dict[str, Any]]:
        for phase, point in enumerate(cycle.points):
            yield {
                "cycle": number,
                "phase": phase,
                **users_columns(point),
                **spectrum_columns(cycle),
            }

    groups = [points(*each) for each in enumerate(result.cycles)]
    return csv_records(*groups) if groups else iter([b"cycle\n"])
