"""A request for cycles."""

from pydantic import Field

from epimap.analysis.request import Period, SearchRequest


class CyclesRequest(SearchRequest):
    """The cycles of one period, stable or not."""

    period: Period = Field(examples=[2])
    """Send the period, in steps."""
