"""What is known of a model by algebra. An analysis uses what is there, and computes the rest."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from epimap.symbolic.expression import Expr
from epimap.symbolic.tape import Values

Reduction = Literal["full", "demography", "limiting", "proportions"]


@dataclass(frozen=True, eq=False)
class Host:
    """The population without disease, as functions of the parameters."""

    Rd: Expr | None
    """Recruits per lifetime in a sparse population; None under constant recruitment."""
    equilibrium: Expr
    """The positive equilibrium T*, or NaN where there is none."""
    unstable: Expr
    """1 where T* exists and does not attract, else 0."""
    closed: Expr
    """1 where every population size is an equilibrium, else 0."""
    sparse_growth: Expr
    """Positive where a sparse population grows."""


@dataclass(frozen=True)
class Candidate:
    state: dict[str, float]
    continuum: bool = False
    ends: Sequence[dict[str, float]] = ()


@dataclass
class Candidates:
    """Equilibria that the map itself has yet to confirm."""

    found: list[Candidate] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)
    """Why there may be more."""


@dataclass(frozen=True, eq=False)
class ClosedForms:
    """The defaults know nothing, which is right for any model."""

    host: Host | None = None
    Rd: Expr | None = None
    """As in `host`, for a population that has none: NaN where its births or deaths are uneven."""
    disease_free: Mapping[str, Expr] | None = None
    """The uninfected variables at the disease-free equilibrium; NaN where there is none."""
    removals: Mapping[str, Expr] | None = None
    """Where each strain is one variable: that less what is left of it, free of cancellation."""
    equilibria: Callable[[Values, float, bool], Candidates] | None = None
    """All of them, from the start's values, its total T, and whether that is conserved."""
    R0_decides: bool = False
    """Whether the largest R0 gives the outcome, once the host is at equilibrium."""
    plain_host: bool = False
    """Whether the variables are a population that is born susceptible, and that disease can only
    harm."""
    geometric: bool = False
    """Whether the host grows or declines by a fixed factor."""
    bounded: bool = False
    """Whether every orbit from a moderate start stays finite and non-negative."""
    no_slope_at_zero: bool = False
    """Whether infection has no derivative in an empty population, as under frequency incidence."""
