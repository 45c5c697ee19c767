"""The symbolic map that every analysis works on."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from epimap.models.expression import Expr, ordered, symbols_in


@dataclass(frozen=True, eq=False)
class Host:
    """The population without disease, as functions of the parameters."""

    Rd: Expr | None
    """Recruits per lifetime in a sparse population; None under constant recruitment."""
    equilibrium: Expr
    """The positive equilibrium T*, or NaN where there is none."""
    multiplier: Expr
    """The slope of the demographic map at T*."""
    closed: Expr
    """1 where every population size is an equilibrium, else 0."""
    sparse_growth: Expr
    """Positive where a sparse population grows."""


@dataclass(frozen=True, eq=False)
class System:
    """One step of a model. Parameters are symbols, so one system serves all their values."""

    step: Mapping[str, Expr]
    """Each variable's next value."""
    columns: Mapping[str, Expr]
    """What a state shows in a reply."""
    outputs: Mapping[str, Expr]
    """Everything that a request's `outputs` may name, `columns` included."""
    definitions: Mapping[str, Expr]
    """Named parts of the equations."""
    strains: Mapping[str, tuple[str, ...]]
    """Each strain's infected variables."""
    new_infections: Mapping[str, Expr]
    """The part of each infected variable's next value that is newly infected."""
    removals: Mapping[str, Expr]
    """Each infected variable less what is left of it after a step, free of cancellation."""
    disease_free: Mapping[str, Expr]
    """The uninfected variables at the disease-free equilibrium; NaN where there is none."""
    nonnegative: Mapping[str, Expr]
    """Columns that mean nothing below 0, each with any allowance for rounding."""
    recruitment: Expr | None
    """The recruits of a step, where they can be negative."""
    host: Host

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.step)

    @cached_property
    def infected(self) -> tuple[str, ...]:
        return tuple(name for names in self.strains.values() for name in names)

    @cached_property
    def sums(self) -> tuple[Expr, ...]:
        """The fewest columns that are all finite only when the whole state is."""
        inner = {node for x in self.columns.values() for node in ordered(x.args)}
        return tuple(x for x in self.columns.values() if x not in inner)

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return tuple(name for name in symbols_in(self.step.values()) if name not in self.step)


def initial_name(compartment: str) -> str:
    """The symbol that holds a compartment's value in the request's `initial`."""
    return f"initial:{compartment}"


CLOSED_POPULATION = "closed:population"
"""The symbol that holds the uninfected at the start: a closed population's T*."""
