"""Thresholds as a reply shows them, and their table."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from epimap.models.closed_forms import Reduction
from epimap.notices import Warnings
from epimap.output.notebook import Tabular
from epimap.output.tables import csv_records
from epimap.output.tree import branches

Regime = Literal[
    "equilibrium",
    "cycle",
    "quasiperiodic",
    "chaos",
    "growth",
    "decline",
    "extinction",
    "undetermined",
]
Outcome = Literal[
    "disease_free",
    "endemic",
    "exclusion",
    "coexistence",
    "neutral",
    "bistable",
    "extinction",
    "undetermined",
]


@dataclass(frozen=True)
class Demography:
    """The host population without disease."""

    regime: Regime
    """What the population does in the long run."""
    equilibrium: float | None
    """The positive equilibrium T*, where there is one."""
    stable: bool | None
    """Whether T* attracts. Null without T*, and in a closed population, which stays put."""
    period: int | None
    """In steps: 1 at an equilibrium, and null where there is no cycle."""


@dataclass(frozen=True)
class Invasion:
    invader: str
    """The strain that arrives in small numbers."""
    resident: str
    """The strain that is there already."""
    exponent: float | None
    """The invader's mean log growth while rare, along the resident's attractor."""
    error: float
    """Three standard errors; 0 on a cycle."""


@dataclass(frozen=True)
class StrainThresholds:
    name: str
    """That of its infected compartment."""
    R0: float | None
    """Infections that one case causes in its lifetime, at the disease-free equilibrium."""
    growth_factor: float | None
    """The factor by which the rare strain grows in one step there."""
    invasion_exponent: float | None
    """Its mean log growth per step along the attractor that the host really follows."""
    invasion_exponent_error: float | None
    """Three standard errors; 0 at an equilibrium and on a cycle."""
    R0_attractor: float | None
    """The number by which new infections must be divided to bring that exponent to 0."""
    R0_attractor_error: float | None
    """Three standard errors of that."""


@dataclass(frozen=True)
class Thresholds(Tabular):
    """Thresholds for host and disease. Those at the top are the largest over strains."""

    system: Reduction
    """The system that the answer is for."""
    R0: float | None
    """Infections that one case causes in its lifetime, at the disease-free equilibrium."""
    growth_factor: float | None
    """What a few infected are multiplied by in one step there."""
    invasion_exponent: float | None
    """Their mean log growth per step, along the orbit that the host really follows."""
    invasion_exponent_error: float | None
    """Three standard errors of that; 0 at an equilibrium and on a cycle."""
    R0_attractor: float | None
    """The number by which new infections must be divided to bring that exponent to 0."""
    R0_attractor_error: float | None
    """Three standard errors of that."""
    Rd: float | None
    """Recruits per lifetime in a sparse population; null under constant recruitment."""
    elasticities: dict[str, float | None]
    """The percentage by which R0 changes for 1% of each parameter."""
    demography: Demography
    """What the host does without the disease."""
    strains: list[StrainThresholds]
    """The same numbers for each strain."""
    invasions: list[Invasion]
    """For each strain that persists alone, whether each other one can invade it."""
    outcome: Outcome
    """What becomes of the disease in the long run."""
    winners: list[str]
    """The strains that persist, or under `bistable` that can."""
    warnings: Warnings


def table(result: Thresholds) -> Iterator[bytes]:
    """A row for each strain."""
    host = {f"host_{key}": value for key, value in (branches(result.demography) or {}).items()}
    shared = {"system": result.system, "outcome": result.outcome, "Rd": result.Rd, **host}
    strains = [
        {**(branches(strain) or {}), "wins": strain.name in result.winners}
        for strain in result.strains
    ]
    return csv_records(strain | shared for strain in strains or [{}])
