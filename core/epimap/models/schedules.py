"""Parameters that change with the step: interventions and seasons."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from epimap.caches import remembered
from epimap.errors import Fault
from epimap.models.system import System
from epimap.reading.fields import Count, Fields, Number, choice
from epimap.reading.wording import shown
from epimap.symbolic.expression import (
    CLOCK,
    ZERO,
    Expr,
    apply,
    constant,
    dependents,
    if_less,
    substitute,
    symbol,
    table,
)

LONGEST_SEASON = 4096
_Numbers = Annotated[tuple[Number, ...], Field(min_length=1, max_length=10**4)]


class Schedule(Fields):
    """`values` that each hold from a step in `at` on, or a `cycle` of values, one a step."""

    at: Annotated[tuple[Annotated[Count, Field(le=2**52)], ...], Field(min_length=1)] | None = None
    """The steps at which the value changes, rising. Left out for a cycle."""
    values: _Numbers | None = None
    """The value from each step in `at` on. Left out for a cycle."""
    cycle: Annotated[_Numbers, Field(max_length=LONGEST_SEASON)] | None = None
    """One value a step, repeated for ever. Left out where `at` is sent."""

    interpolate: Annotated[Literal["step", "linear"], choice(Literal["step", "linear"])] = Field(
        "step", exclude_if="step".__eq__
    )
    """Whether each of `values` holds until the next, or straight lines join them."""

    @property
    def numbers(self) -> tuple[float, ...]:
        return self.cycle or self.values or (0.0,)

    @property
    def begins(self) -> int:
        """The first step that it covers."""
        return self.at[0] if self.at else 0

    @property
    def final(self) -> float | None:
        """The value that it ends on, unless it cycles for ever."""
        return None if self.cycle and len(set(self.cycle)) > 1 else self.numbers[-1]

    def faults(self, place: str) -> Iterator[Fault]:
        if bool(self.cycle) == bool(self.at or self.values) or bool(self.at) != bool(self.values):
            yield Fault(place, 'A schedule has either "at" and "values", or a "cycle".')
        elif self.at and len(self.at) != len(self.numbers):
            counts = f"at has {len(self.at)} steps and values has {len(self.numbers)}"
            yield Fault(f"{place}/values", f"{counts}. Send one value for each step.")
        if self.cycle and self.interpolate == "linear":
            yield Fault(f"{place}/interpolate", 'A cycle has a value for every step. Use "at".')
        for i, (before, step) in enumerate(itertools.pairwise(self.at or ())):
            if step <= before:
                detail = f"Step {shown(step)} follows {shown(before)}; the steps in at must rise."
                yield Fault(f"{place}/at/{i + 1}", detail)

    def expression(self, before: Expr) -> Expr:
        t, count = symbol(CLOCK), len(self.numbers)
        if not self.at:
            return apply("lookup", table(self.numbers), t - apply("floor", t / count) * count)
        # A binary search for the last change. A lookup past the end gives the last entry.
        index, steps = ZERO, table(self.at)
        for bit in reversed(range((count - 1).bit_length())):
            later = index + 2**bit
            index = if_less(t, apply("lookup", steps, later), index, later)
        value = apply("lookup", table(self.numbers), index)
        if self.interpolate == "linear":
            gains = [
                (d - c) / (b - a)
                for (a, c), (b, d) in itertools.pairwise(zip(self.at, self.numbers, strict=True))
            ]
            value += apply("lookup", table([*gains, 0.0]), index) * (
                t - apply("lookup", steps, index)
            )
        return if_less(t, self.begins, before, value) if self.begins else value


Schedules = tuple[tuple[str, Schedule], ...]


@remembered()
def scheduled(system: System, schedules: Schedules) -> System:
    """`system` with these parameters following the clock, less the closed forms that this voids."""
    values = {name: schedule.expression(symbol(name)) for name, schedule in schedules}
    known = replace(system.closed_forms, bounded=False)
    host = known.host
    if host and dependents([host.equilibrium, host.closed, host.sparse_growth], values):
        known = replace(known, host=None, disease_free=None)
    if known.Rd and dependents([known.Rd], values):
        known = replace(known, Rd=constant(math.nan))
    if dependents(system.step.values(), values):
        known = replace(known, equilibria=None, R0_decides=False)
    return substitute(replace(system, closed_forms=known), values)
