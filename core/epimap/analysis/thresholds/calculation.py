"""What the steps in `thresholds.py` hand on to one another."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from epimap.analysis.thresholds.demography import HostFacts
from epimap.analysis.thresholds.invasion import Estimate
from epimap.models.model import Model
from epimap.symbolic.tape import Values
from epimap.tolerances import TIE

Estimates = Mapping[str, Estimate]
"""By strain."""


@dataclass(frozen=True)
class Reproduction:
    """A strain's numbers. NaN stands for what does not exist."""

    R0: float
    growth_factor: float
    elasticities: dict[str, float] = field(default_factory=dict)
    """∂ ln R0 / ∂ ln parameter."""
    has_negative_slopes: bool = False
    """Whether a negative slope keeps R0 from being a threshold."""


def strongest(strains: Mapping[str, Reproduction]) -> list[str]:
    """The strain with the largest R0, with any that tie with it."""
    best = max((strain.R0 for strain in strains.values()), default=0.0)
    return [name for name, strain in strains.items() if best * (1 - TIE) <= strain.R0]


@dataclass(frozen=True)
class Calculation:
    model: Model
    values: Values
    """The parameters and the start."""
    host: HostFacts
    strains: Mapping[str, Reproduction]
    at_equilibrium: bool
    """Whether the host is known to stay at the equilibrium at which R0 is taken."""
    exponents: Estimates
    """The invasion exponents."""
    attractor_R0s: Estimates

    @property
    def R0_decides(self) -> bool:
        return self.at_equilibrium and self.model.system.closed_forms.R0_decides
