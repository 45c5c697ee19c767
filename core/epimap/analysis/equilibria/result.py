"""Equilibria as a reply shows them, and their table."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from epimap.dynamics.orbits.start import State
from epimap.dynamics.stability.jacobian import Eigenvalue, Stability
from epimap.models.closed_forms import Reduction
from epimap.notices import Warnings
from epimap.output.notebook import Tabular
from epimap.output.tables import csv_records, spectrum_columns, users_columns

EquilibriumKind = Literal["extinction", "disease_free", "endemic", "coexistence", "other"]


@dataclass(frozen=True)
class Equilibrium:
    kind: EquilibriumKind
    """Who is present: no one, the host alone, one disease, or several strains."""
    state: State
    """A count that still grows is null."""
    eigenvalues: list[Eigenvalue]
    """Of the Jacobian, largest modulus first."""
    spectral_radius: float | None
    """The largest modulus among the eigenvalues. Under 1 means stable."""
    stability: Stability | None
    """Null, with a warning, where the Jacobian is not finite."""
    continuum: bool
    """Whether `state` stands for a whole line or surface of equilibria."""
    ends: list[dict[str, float]]
    """The one-strain equilibria at the corners of a continuum of tied strains."""


@dataclass(frozen=True)
class Equilibria(Tabular):
    system: Reduction
    """The system that the answer is for."""
    equilibria: list[Equilibrium]
    """Those that were found, stable or not."""
    complete: bool
    """True only where the method finds every equilibrium."""
    bounds: dict[str, list[float]] | None
    """The box that the search started from, where the model's algebra does not give them."""
    warnings: Warnings


def table(result: Equilibria) -> Iterator[bytes]:
    """A row for each equilibrium."""
    records = [
        [
            {
                "kind": each.kind,
                **users_columns(each.state),
                **spectrum_columns(each),
                "complete": result.complete,
            }
        ]
        for each in result.equilibria
    ]
    return csv_records(*records) if records else iter([b"kind\n"])
