"""A request for thresholds."""

from collections.abc import Iterator

from epimap.analysis.request import ModelRequest
from epimap.errors import Fault
from epimap.limits import Limits


class ThresholdsRequest(ModelRequest):
    """A model. The host's attractor is sought from `initial`."""

    def faults(self, limits: Limits) -> Iterator[Fault]:
        yield from super().faults(limits)
        if not (self.built.stated.closed_forms.plain_host or self.built.stated.strains):
            yield Fault(
                "/model/infected",
                'Thresholds need the infected compartments, as in "infected": ["I"]. '
                'R0 needs "new_infections" too, unless the model is written as flows.',
            )
