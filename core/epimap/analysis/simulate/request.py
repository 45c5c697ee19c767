"""A request for a trajectory."""

from collections.abc import Iterator

from pydantic import Field

from epimap.analysis.request import OrbitRequest
from epimap.errors import Fault
from epimap.limits import Limits
from epimap.reading.fields import Count, PositiveCount


class SimulateRequest(OrbitRequest):
    """Run `transient` steps unseen, then report `steps` more."""

    steps: Count = Field(examples=[100])
    """Send how many steps to report."""
    transient: Count = 0
    """Steps to run and drop first."""
    every: PositiveCount = 1
    """Report one step in this many."""

    def faults(self, limits: Limits) -> Iterator[Fault]:
        yield from super().faults(limits)
        longer = "/steps" if self.steps >= self.transient else "/transient"
        steps = self.transient + self.steps
        numbers = (self.steps // self.every + 1) * (len(self.columns) + 1)
        yield from limits.check("max_steps", steps, "steps", longer, "Ask for fewer.")
        advice = "Raise every, or pick fewer outputs."
        yield from limits.check("max_numbers", numbers, "returned numbers", "/steps", advice)
