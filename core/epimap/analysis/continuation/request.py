"""A request for a continuation."""

import math
from collections.abc import Iterator

from epimap.analysis.request import Period, SearchRequest
from epimap.errors import Fault
from epimap.limits import Limits
from epimap.models.structure.probes import MOST_SAMPLES
from epimap.reading.fields import Number


class ContinuationRequest(SearchRequest):
    """Equilibria and cycles as one parameter runs from `start` to `stop`."""

    parameter: str
    """Send the name of the parameter to vary."""
    start: Number
    """Send one end of its range."""
    stop: Number
    """Send the other end of its range."""
    max_period: Period = 1
    """The longest cycle to follow."""

    def named_to_vary(self) -> list[str]:
        return [self.parameter]

    def varied_parameters(self) -> dict[str, str]:
        return {} if self.spec.why_unknown(self.parameter) else {self.parameter: "/parameter"}

    def samples_of(self, name: str) -> tuple[float, ...]:
        shares = (i / (MOST_SAMPLES - 1) for i in range(MOST_SAMPLES))
        return tuple(self.start * (1 - x) + self.stop * x for x in shares)

    def faults(self, limits: Limits) -> Iterator[Fault]:
        faults = list(super().faults(limits))
        yield from faults
        if not faults or not self.varied_parameters():
            yield from self.parameter_faults(self.parameter, "/parameter")
        for field, value in (("start", self.start), ("stop", self.stop)):
            if self.varied_parameters() and not self.spec.admits(
                self.parameter, value, self.varied_parameters()
            ):
                yield Fault(f"/{field}", self.spec.why_out_of_range(self.parameter, value))
        if not faults and self.parameter in self.built.start_parameters:
            structure = self.built.system.structure
            if structure.closed or structure.conserved:
                detail = f"{self.parameter} sets the start, and so a total that no step changes."
                yield Fault("/parameter", f"{detail} A branch keeps its totals, so use a sweep.")
        if not 0 < abs(self.stop - self.start) < math.inf:
            yield Fault("/stop", "start and stop must differ, by less than a double can hold.")
