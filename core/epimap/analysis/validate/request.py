"""A request to see how a model is read."""

from collections.abc import Iterator

from epimap.analysis.request import ModelRequest
from epimap.errors import Fault


class ValidateRequest(ModelRequest):
    """A model, and where it starts. A text may leave parameters without values."""

    def missing_faults(self) -> Iterator[Fault]:
        return iter(())
