"""The symbolic map that every analysis works on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from epimap.models.expression import (
    ZERO,
    Expr,
    cost,
    dependents,
    ordered,
    substitute,
    symbols_in,
)
from epimap.models.stages import Stage

CLOCK = "clock:t"
"""The symbol that holds the number of the step."""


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
class Start:
    """Which compartments the request names, and whether the others take their defaults."""

    named: tuple[str, ...]
    defaults: bool


@dataclass(frozen=True, eq=False)
class System:
    """One step of a model. Parameters are symbols, so one system serves all their values."""

    step: Mapping[str, Expr]
    """Each variable's next value."""
    columns: Mapping[str, Expr]
    """What a state shows in a reply."""
    outputs: Mapping[str, Expr]
    """Everything that a request's `outputs` may name, `columns` included."""
    start: Callable[[Start], dict[str, Expr]]
    """The variables at step 0, and under `cured_name` the uninfected ones without the disease."""
    definitions: Mapping[str, Expr] = field(default_factory=dict)
    """Named parts of the equations."""
    strains: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Each strain's infected variables."""
    new_infections: Mapping[str, Expr] | None = None
    """The part of each infected variable's next value that is newly infected."""
    nonnegative: Mapping[str, Expr] = field(default_factory=dict)
    """Columns that mean nothing below 0, each with any allowance for rounding."""
    stages: tuple[Stage, ...] = ()
    """The flows, where the variables count individuals."""
    recruitment: Expr | None = None
    """The recruits of a step, where they can be negative."""

    # What follows is known in closed form for some models, and is otherwise computed.
    host: Host | None = None
    disease_free: Mapping[str, Expr] | None = None
    """The uninfected variables at the disease-free equilibrium; NaN where there is none."""
    removals: Mapping[str, Expr] | None = None
    """Where each strain is one variable: that less what is left of it, free of cancellation."""

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.step)

    @cached_property
    def infected(self) -> tuple[str, ...]:
        return tuple(name for names in self.strains.values() for name in names)

    @cached_property
    def uninfected(self) -> tuple[str, ...]:
        return tuple(name for name in self.step if name not in self.infected)

    @cached_property
    def sums(self) -> tuple[Expr, ...]:
        """The fewest columns that are all finite only when the whole state is."""
        inner = {node for x in self.columns.values() for node in ordered(x.args)}
        return tuple(x for x in self.columns.values() if x not in inner)

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        new = self.new_infections or {}
        names = symbols_in([*self.step.values(), *self.outputs.values(), *new.values()])
        return tuple(name for name in names if name not in self.step and name != CLOCK)

    @cached_property
    def timed(self) -> bool:
        """Whether anything depends on the number of the step."""
        return bool(dependents([*self.step.values(), *self.outputs.values()], [CLOCK]))

    @cached_property
    def operations(self) -> int:
        """Roughly how many instructions a step takes."""
        return cost(dependents(self.step.values(), [*self.step, CLOCK])) + len(self.step)

    @cached_property
    def without_disease(self) -> "System":
        """The uninfected variables alone."""
        none = dict.fromkeys(self.infected, ZERO)
        own = {name: self.step[name] for name in self.uninfected}
        step, columns, nonnegative, recruitment = substitute(
            (own, self.columns, self.nonnegative, self.recruitment), none
        )
        return System(
            step, columns, columns, self.start, nonnegative=nonnegative, recruitment=recruitment
        )


def initial_name(compartment: str) -> str:
    """The symbol that holds a compartment's value in the request's `initial`."""
    return f"initial:{compartment}"


def cured_name(compartment: str) -> str:
    """The symbol that holds an uninfected compartment's start in a population without disease."""
    return f"cured:{compartment}"


SETTLES = "host:settles"
"""A start may give this symbol the value 1, where it is known to lead the host to T*."""
EXISTS = "start:exists"
"""A start may give this symbol the value NaN, where the parameters leave no system to run."""
