"""R0, Rd, the thresholds on the host's attractor, and what they say will happen."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epimap.analysis.epidemiology.cautions import (
    exponent_warnings,
    host_warnings,
    start_warnings,
    strain_warnings,
)
from epimap.analysis.epidemiology.demography import (
    Demography,
    HostFacts,
    host_facts,
    residence_of,
)
from epimap.analysis.epidemiology.invasion import (
    Estimate,
    attractor_R0s,
    invasion_exponents,
)
from epimap.analysis.epidemiology.outcome import Outcome
from epimap.analysis.epidemiology.reproduction import (
    Reproduction,
    reproduction,
    strongest,
)
from epimap.analysis.epidemiology.residents import (
    Invasion,
)
from epimap.analysis.epidemiology.verdict import Estimates, verdict
from epimap.analysis.iteration.seasons import after_the_changes, schedule_notices
from epimap.analysis.iteration.start import (
    all_recovering,
    start_notices,
    starting_values,
    total_notices,
)
from epimap.analysis.notices import Notice, finite
from epimap.models.member import Reduction
from epimap.models.model import Model
from epimap.requests.long_run import ThresholdsRequest

_UNKNOWN = Estimate(math.nan, math.nan)
_NO_EXPONENTS = Notice(
    "undefined",
    "There is no invasion exponent: the host dies out or grows without bound, or infection "
    "arises from none.",
)


@dataclass(frozen=True)
class StrainThresholds:
    name: str
    R0: float | None
    """Infections that one case causes in its lifetime, at the disease-free equilibrium."""
    growth_factor: float | None
    """The factor by which the rare strain grows in one step there."""
    invasion_exponent: float | None
    """Its mean log growth per step along the attractor that the host really follows."""
    invasion_exponent_error: float | None
    """Three standard errors; 0 at an equilibrium and on a cycle."""
    R0_attractor: float | None
    """The number by which new infections must be divided to bring that exponent to 0."""
    R0_attractor_error: float | None


@dataclass(frozen=True)
class Thresholds:
    """Thresholds for host and disease. Those at the top are the largest over strains."""

    system: Reduction
    """The system that the answer is for."""
    R0: float | None
    growth_factor: float | None
    invasion_exponent: float | None
    invasion_exponent_error: float | None
    R0_attractor: float | None
    R0_attractor_error: float | None
    Rd: float | None
    """Recruits per lifetime in a sparse population; null under constant recruitment."""
    elasticities: dict[str, float | None]
    """The percentage by which R0 changes for 1% of each parameter."""
    demography: Demography
    strains: list[StrainThresholds]
    invasions: list[Invasion]
    """For each strain that persists alone, whether each other one can invade it."""
    outcome: Outcome
    winners: list[str]
    """The strains that persist, or under `bistable` that can."""
    warnings: list[Notice]


@np.errstate(all="ignore")
def thresholds(request: ThresholdsRequest) -> Thresholds:
    model = after_the_changes(request.built).for_thresholds()
    system, values = model.system, all_recovering(model.system, starting_values(model))
    host, strains = host_facts(model, values), reproduction(model.system, values)
    always, classical = system.structure.always_invade, _is_classical(model, host, strains)
    if classical:
        exponents = {k: Estimate(_log(x.growth_factor)) for k, x in strains.items()}
        R0s = {k: Estimate(x.R0) for k, x in strains.items()}
    elif strains and (home := residence_of(model, values, host)) and not home.imports():
        exponents = invasion_exponents(home, list(strains))
        R0s = attractor_R0s(home) if system.new_infections else {}
    else:
        exponents, R0s = {}, {}
    decided, between = verdict(model, values, host, strains, exponents, classical=classical)

    elasticities = _elasticities(model, strains)
    warnings = [
        *schedule_notices(request.built),
        *(total_notices(request.built) or (start_notices(request.built) if host.closed else ())),
        *host_warnings(model, host),
        *start_warnings(model, values, host, strains),
        *strain_warnings(model, host, strains, elasticities),
        *([_NO_EXPONENTS] if system.timed and strains and not (exponents or always) else []),
        *exponent_warnings(exponents, R0s, between, explained=classical or bool(always)),
        *decided.warnings,
    ]
    return Thresholds(
        model.reduction,
        _largest({k: Estimate(x.R0) for k, x in strains.items()})[0],
        _largest({k: Estimate(x.growth_factor) for k, x in strains.items()})[0],
        *_largest(exponents),
        *_largest(R0s),
        Rd=None if host.Rd is None else finite(host.Rd),
        elasticities=elasticities,
        demography=host.demography,
        strains=[
            StrainThresholds(
                name,
                finite(each.R0),
                finite(each.growth_factor),
                *_shown(exponents.get(name, _UNKNOWN)),
                *_shown(R0s.get(name, _UNKNOWN)),
            )
            for name, each in strains.items()
        ],
        invasions=[
            Invasion(invader, resident, finite(each.value), each.error)
            for resident, row in between.items()
            for invader, each in row.items()
        ],
        outcome=decided.outcome,
        winners=[x for k in decided.winners for x in system.structure.variants.get(k, [k])],
        warnings=list(dict.fromkeys(warnings)),
    )


def _log(x: float) -> float:
    return math.log(x) if x > 0 else -math.inf if x == 0 else math.nan


def _shown(estimate: Estimate) -> tuple[float | None, float | None]:
    return (estimate.value, estimate.error) if math.isfinite(estimate.value) else (None, None)


def _largest(estimates: Estimates) -> tuple[float | None, float | None]:
    if any(math.isnan(each.value) for each in estimates.values()):
        return None, None
    return _shown(max(estimates.values(), key=lambda each: each.value, default=_UNKNOWN))


def _is_classical(model: Model, host: HostFacts, strains: Mapping[str, Reproduction]) -> bool:
    """Whether the host is known to stay at the equilibrium at which R0 is taken."""
    held = model.reduction != "full" or (host.end is None and host.demography.period == 1)
    return held and not any(math.isnan(each.growth_factor) for each in strains.values())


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
