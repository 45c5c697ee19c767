"""The two systems that analyses run, built from what was found out about a model."""

from dataclasses import dataclass, field, replace
from functools import partial

from epimap.caches import cached_property, remembered
from epimap.models.structure.parts import Structure
from epimap.models.system import Start, System, disease_free_name, offset_name
from epimap.symbolic.expression import CLOCK, ZERO, Expr, if_less, substitute, symbol
from epimap.tolerances import NOISE

Formulas = dict[str, Expr]


@dataclass(frozen=True)
class Systems:
    whole: System
    """Every variable: what a trajectory runs."""
    core: System
    """Without the counts: what the long run is about."""
    misstated: tuple[str, ...] = ()
    """The compartments whose new infections are no part of their equations."""


@dataclass(frozen=True, eq=False)
class Findings:
    """Equal findings share their systems, and so their compiled code."""

    structure: Structure
    step: Formulas = field(default_factory=dict)
    """A typed model's map, in the form that keeps its digits."""
    new_infections: Formulas = field(default_factory=dict)
    remainders: Formulas = field(default_factory=dict)
    """The variables that are what the others leave of a pinned sum."""
    lagged: Formulas = field(default_factory=dict)
    """The next value of each delay's infected, as the sum of their lags."""
    offsets: Formulas = field(default_factory=dict)
    """How many of those a state has in no lag. Where no deaths remove them, they stay for ever."""

    @cached_property
    def _key(self) -> tuple[object, ...]:
        formulas = (self.step, self.new_infections, self.remainders, self.lagged, self.offsets)
        return (repr(self.structure), *(tuple(each.items()) for each in formulas))

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Findings) and self._key == other._key


@remembered()
def systems_of(stated: System, found: Findings) -> Systems:
    structure, whole = found.structure, replace(stated, structure=found.structure)
    if found.step:
        new, start = found.new_infections or None, partial(_with_disease_free_start, stated, found)
        whole = replace(whole, step=found.step, new_infections=new, start=start)
    if not (structure.counts or found.lagged):
        return Systems(whole, whole)
    step, idle = {**whole.step, **found.lagged}, dict.fromkeys(structure.counts, ZERO)
    for name in found.offsets:
        step[name] += symbol(offset_name(name))
    core = replace(
        whole,
        step=substitute({k: x for k, x in step.items() if k not in idle}, idle),
        counts={name: whole.step[name] for name in structure.counts},
        nonnegative={k: x for k, x in whole.nonnegative.items() if k not in idle},
        probabilities=substitute(dict(whole.probabilities), idle),
    )
    return Systems(whole, core)


def _with_disease_free_start(stated: System, found: Findings, start: Start) -> Formulas:
    """The start, and that of the same population with its infected counted as susceptible."""
    structure, state = found.structure, stated.start(start)
    disease_free = {name: ZERO if name in structure.carriers else x for name, x in state.items()}
    for name, origin in structure.origins.items():
        disease_free[origin.susceptible[0]] += origin.hosts * state[name]
    disease_free |= substitute(found.remainders, disease_free)
    for name, gap in substitute(found.offsets, state | {CLOCK: ZERO}).items():
        state[offset_name(name)] = if_less(NOISE * abs(state[name]), abs(gap), gap, 0)
    return state | {
        disease_free_name(k): x for k, x in disease_free.items() if k not in structure.carriers
    }
