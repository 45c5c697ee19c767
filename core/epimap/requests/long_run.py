"""Requests about the long run: thresholds, an attractor, equilibria, cycles and their branches."""

import math
from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from epimap.errors import Fault, pointer
from epimap.limits import Limits
from epimap.models.structure.probes import MOST_SAMPLES
from epimap.reading.fields import Count, Number, PositiveCount
from epimap.reading.wording import shown, suggestion
from epimap.requests.request import ModelRequest, OrbitRequest
from epimap.requests.sweep import LONGEST_PERIOD

Period = Annotated[PositiveCount, Field(le=LONGEST_PERIOD)]


class ThresholdsRequest(ModelRequest):
    """A model. The host's attractor is sought from `initial`."""

    def faults(self, limits: Limits) -> Iterator[Fault]:
        yield from super().faults(limits)
        if not (self.built.member or self.built.stated.strains):
            yield Fault(
                "/model/infected",
                'Thresholds need the infected compartments, as in "infected": ["I"]. '
                'R0 needs "new_infections" too, unless the model is written as flows.',
            )


class AttractorRequest(OrbitRequest):
    """Where the orbit from `initial` ends up."""

    transient: Count | None = None
    """Steps to run and drop first. Left out, it adapts."""
    steps: PositiveCount | None = None
    """Steps to measure over. Left out, it adapts: at least 131,072 where there is no cycle."""
    max_period: Period = 1024
    """The longest cycle to look for."""

    def faults(self, limits: Limits) -> Iterator[Fault]:
        yield from super().faults(limits)
        transient, steps = max(self.transient or 0, self.built.last_change), self.steps or 0
        at = "/transient" if transient == self.transient else "/model/schedules"
        at = "/steps" if steps >= transient else at
        yield from limits.check("max_steps", transient + steps, "steps", at, "Ask for fewer.")


class EquilibriaRequest(ModelRequest):
    """A model, and where to search."""

    bounds: dict[str, Annotated[list[Number], Field(min_length=2, max_length=2)]] | None = None
    """The range to search for each compartment, as in {"x": [-2, 2]}."""

    def faults(self, limits: Limits) -> Iterator[Fault]:
        yield from super().faults(limits)
        known = self.built.stated.variables
        for name, (low, high) in (self.bounds or {}).items():
            at = pointer("bounds", name)
            if name not in known:
                yield Fault(at, f"Unknown compartment {shown(name)}. {suggestion(name, known)}")
            elif not 0 < high - low < math.inf:
                detail = f"The bounds of {name} are {shown(low)} and {shown(high)}. "
                yield Fault(at, detail + "Send [low, high], a finite width apart.")


class CyclesRequest(EquilibriaRequest):
    """The cycles of one period, stable or not."""

    period: Period = Field(examples=[2])
    """Send the period, in steps."""


class ContinuationRequest(EquilibriaRequest):
    """Equilibria and cycles as one parameter runs from `start` to `stop`."""

    parameter: str
    """Send the name of the parameter to vary."""
    start: Number
    """Send one end of its range."""
    stop: Number
    """Send the other end of its range."""
    max_period: Period = 1
    """The longest cycle to follow."""

    def varied_parameters(self) -> dict[str, str]:
        return {} if self.model.why_unknown(self.parameter) else {self.parameter: "/parameter"}

    def samples_of(self, name: str) -> tuple[float, ...]:
        shares = (i / (MOST_SAMPLES - 1) for i in range(MOST_SAMPLES))
        return tuple(self.start * (1 - x) + self.stop * x for x in shares)

    def faults(self, limits: Limits) -> Iterator[Fault]:
        faults = list(super().faults(limits))
        yield from faults
        if not faults or not self.varied_parameters():
            yield from self.parameter_faults(self.parameter, "/parameter")
        for field, value in (("start", self.start), ("stop", self.stop)):
            if self.varied_parameters() and not self.model.admits(self.parameter, value):
                yield Fault(f"/{field}", self.model.why_out_of_range(self.parameter, value))
        if not 0 < abs(self.stop - self.start) < math.inf:
            yield Fault("/stop", "start and stop must differ, by less than a double can hold.")
