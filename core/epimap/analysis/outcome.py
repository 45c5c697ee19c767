"""What becomes of the disease, as far as R0 and the equilibria show."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from epimap.analysis.demography import HostFacts
from epimap.analysis.equilibria import equilibria
from epimap.analysis.notices import Notice
from epimap.analysis.reproduction import Reproduction, strongest
from epimap.models.model import Model
from epimap.models.parameters import split

Outcome = Literal[
    "disease_free",
    "endemic",
    "exclusion",
    "coexistence",
    "neutral",
    "bistable",
    "extinction",
    "undetermined",
]


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    winners: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)


def verdict(model: Model, host: HostFacts, strains: Mapping[str, Reproduction]) -> Verdict:
    regime, shares = host.demography.regime, model.sis.reduction == "proportions"
    if regime in ("extinction", "decline") and not shares:
        return Verdict("extinction")
    if not (shares or host.demography.stable):
        return Verdict("undetermined" if strains or regime != "growth" else "disease_free")
    if any(math.isnan(strain.R0) for strain in strains.values()):
        return Verdict("undetermined")
    stems = {split(name)[0] for name in model.system.parameters}
    if stems.isdisjoint({"disease_death_rate", "prevalence_exponent"}):
        return by_R0(strains)
    return _by_equilibria(model, deadly="disease_death_rate" in stems)


def by_R0(strains: Mapping[str, Reproduction]) -> Verdict:
    best = [name for name in strongest(strains) if strains[name].R0 > 1]
    if not best:
        return Verdict("disease_free")
    if len(best) > 1:
        return Verdict("neutral", best)
    return Verdict("endemic" if len(strains) == 1 else "exclusion", best)


def _by_equilibria(model: Model, *, deadly: bool) -> Verdict:
    found = equilibria(model)
    infected = [each for each in found.equilibria if each.kind in ("endemic", "coexistence")]
    attracting = [each for each in infected if each.stability == "stable"]
    repelled = not any(
        e.kind == "disease_free" and e.stability == "stable" for e in found.equilibria
    )
    winners = [name for name in model.system.strains if any(e.state[name] for e in attracting)]
    if attracting and not repelled:
        return Verdict("bistable", winners)
    if not (repelled or infected):
        return Verdict("disease_free")
    if attracting and len(model.system.strains) == 1:
        return Verdict("endemic", winners)
    return Verdict("undetermined")
