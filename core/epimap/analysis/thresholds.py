"""R0, Rd, and what they say will happen."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from epimap.analysis.demography import Demography, HostFacts, host_facts
from epimap.analysis.notices import Notice, finite
from epimap.analysis.outcome import Outcome, verdict
from epimap.analysis.reproduction import Reproduction, reproduction, strongest
from epimap.analysis.start import starting_values
from epimap.models.model import Model
from epimap.models.sis import Reduction
from epimap.reading.wording import listed


@dataclass(frozen=True)
class StrainThresholds:
    name: str
    R0: float | None
    """Infections that one case causes in its lifetime, at the disease-free equilibrium."""
    growth_factor: float | None
    """The factor by which the rare strain grows in one step there."""


@dataclass(frozen=True)
class Thresholds:
    """Thresholds for host and disease. `R0` and `growth_factor` are the largest over strains."""

    system: Reduction
    """The system that the answer is for."""
    R0: float | None
    growth_factor: float | None
    Rd: float | None
    """Recruits per lifetime in a sparse population; null under constant recruitment."""
    elasticities: dict[str, float | None]
    """The percentage by which R0 changes for 1% of each parameter."""
    demography: Demography
    strains: list[StrainThresholds]
    outcome: Outcome
    winners: list[str]
    """The strains that persist, or under `bistable` that can."""
    warnings: list[Notice]


def thresholds(model: Model) -> Thresholds:
    model = model.for_thresholds()
    values = starting_values(model)
    host = host_facts(model.sis, model.system.host, values)
    strains = reproduction(model.system, values)
    elasticities = _elasticities(model, strains)
    decided = verdict(model, host, strains)
    return Thresholds(
        system=model.sis.reduction,
        R0=_largest([strain.R0 for strain in strains.values()]),
        growth_factor=_largest([strain.growth_factor for strain in strains.values()]),
        Rd=None if host.Rd is None else finite(host.Rd),
        elasticities=elasticities,
        demography=host.demography,
        strains=[
            StrainThresholds(k, finite(x.R0), finite(x.growth_factor)) for k, x in strains.items()
        ],
        outcome=decided.outcome,
        winners=decided.winners,
        warnings=[*_warnings(model, host, strains, elasticities), *decided.warnings],
    )


def _largest(numbers: list[float]) -> float | None:
    return finite(max(numbers)) if numbers and not any(map(math.isnan, numbers)) else None


def _elasticities(model: Model, strains: Mapping[str, Reproduction]) -> dict[str, float | None]:
    """Those of the largest R0. Where tied strains disagree, it has a corner and they are null."""
    if not strains:
        return {}
    leaders = [strains[name] for name in strongest(strains) if 0 < strains[name].R0 < math.inf]
    found: dict[str, float | None] = {}
    for name in model.parameters:
        each = [leader.elasticities.get(name, 0.0) for leader in leaders]
        agreed = each and all(math.isclose(x, each[0], rel_tol=1e-6, abs_tol=1e-12) for x in each)
        found[name] = finite(each[0]) if agreed else None
    return found


def _warnings(
    model: Model,
    host: HostFacts,
    strains: Mapping[str, Reproduction],
    elasticities: Mapping[str, float | None],
) -> Iterator[Notice]:
    demography, shares = host.demography, model.sis.reduction == "proportions"
    if demography.stable is False:
        yield Notice(
            "r0_not_decisive",
            f"The host's equilibrium T* = {demography.equilibrium:.6g} is unstable. R0 is taken "
            "at a state where the population does not stay, so it does not decide the outcome.",
        )
    if host.closed and not shares:
        yield Notice(
            "depends_on_initial",
            "The population is closed, so its disease-free state is its start, less the infected.",
        )
    if host.Rd is not None and not math.isfinite(host.Rd):
        yield Notice("undefined", "Rd has no finite value, because (almost) no one dies.")

    unbounded = [name for name, strain in strains.items() if finite(strain.R0) is None]
    if strains and demography.equilibrium is None and not shares:
        yield Notice(
            "undefined",
            f"The host has no positive equilibrium (its regime is {demography.regime}), so there "
            "is no disease-free equilibrium to take R0 at.",
        )
    elif unbounded:
        yield Notice(
            "undefined",
            f"R0 has no finite value for {listed(unbounded)}: the infected never recover or "
            "die, or it is too large for a double.",
        )
    elif lacking := [name for name, value in elasticities.items() if value is None]:
        zero = not any(strain.R0 for strain in strains.values())
        why = "R0 is 0" if zero else "the largest R0s tie, or its slope is not finite"
        yield Notice("undefined", f"R0 has no elasticity to {listed(lacking)}, because {why}.")
