"""A request for an attractor."""

from collections.abc import Iterator

from epimap.analysis.outbreak import OutbreakRequest
from epimap.analysis.request import Period
from epimap.errors import Fault
from epimap.limits import Limits
from epimap.reading.fields import Count, PositiveCount


class AttractorRequest(OutbreakRequest):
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
