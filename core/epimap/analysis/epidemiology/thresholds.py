"""R0, Rd, the thresholds on the host's attractor, and what they say will happen."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from epimap.analysis.epidemiology.demography import (
    Demography,
    HostFacts,
    host_facts,
    residence_of,
)
from epimap.analysis.epidemiology.disease_free import host_start
from epimap.analysis.epidemiology.invasion import (
    Estimate,
    attractor_R0s,
    invasion_exponents,
)
from epimap.analysis.epidemiology.outcome import Outcome
from epimap.analysis.epidemiology.reproduction import (
    Reproduction,
    at_the_start,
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
from epimap.models.system import System
from epimap.models.tape import Values
from epimap.reading.wording import listed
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
        *_host_warnings(model, host),
        *_start_warnings(model, values, host, strains),
        *_strain_warnings(model, host, strains, elasticities),
        *([_NO_EXPONENTS] if system.timed and strains and not (exponents or always) else []),
        *_exponent_warnings(exponents, R0s, between, explained=classical or bool(always)),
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
        winners=decided.winners,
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


def _host_warnings(model: Model, host: HostFacts) -> Iterator[Notice]:
    demography = host.demography
    if model.system.timed and model.system.strains:
        yield Notice(
            "r0_not_decisive",
            "The model changes with time, so it has no R0 or growth factor at an equilibrium. "
            "Use R0_attractor and invasion_exponent.",
        )
    elif not model.system.strains and demography.stable is False:
        message = f"The equilibrium T* = {demography.equilibrium:.6g} is unstable, so an R0 taken "
        yield Notice("r0_not_decisive", message + "there would not decide a disease's outcome.")
    elif demography.stable is False or (demography.stable and demography.regime != "equilibrium"):
        why = "attracts other starts, but not this one" if demography.stable else "is unstable"
        held = " The limiting system holds it there." if model.reduction == "limiting" else ""
        yield Notice(
            "r0_not_decisive",
            f"The host's equilibrium T* = {demography.equilibrium:.6g} {why}. R0 is taken at a "
            f"state where the population does not stay, so it does not decide the outcome.{held}",
        )
    yield from host.warnings
    if host.Rd is not None and not math.isfinite(host.Rd):
        why = "(almost) no one dies" if model.system.host else "births or deaths are not uniform"
        yield Notice("undefined", f"Rd has no finite value, because {why}.")


def _closed_hosts_move(system: System, values: Values, host: HostFacts) -> bool:
    """Whether a closed population leaves its start. Vectors beside it are no part of that."""
    if not host.closed or host.end is None:
        return host.closed
    sums = (*system.structure.conserved, *system.structure.tallies)
    closed = [any(x in each.weights for each in sums) or not sums for x in system.uninfected]
    return not np.allclose(host_start(system, values)[0, closed], host.end.state[closed], 1e-6, 0)


def _start_warnings(
    model: Model, values: Values, host: HostFacts, strains: Mapping[str, Reproduction]
) -> Iterator[Notice]:
    """Vaccination, waning or immune births can take the susceptible far from where they start."""
    system, regime = model.system, host.demography.regime
    moves = (len(system.uninfected) > 1 and host.closed) if model.member else model.start.named
    if not (moves and strains and regime in ("equilibrium", "extinction")) or system.timed:
        return
    numbers = [x.R0 if system.new_infections else x.growth_factor for x in strains.values()]
    first, last = at_the_start(system, values), 0 if regime == "extinction" else np.max(numbers)
    differs = _closed_hosts_move(system, values, host) and abs(first - last) > 1e-6 * max(
        first, last
    )
    if differs or first > 1 > last:
        name = "R0" if system.new_infections else "The growth factor"
        later = "the host dies out" if regime == "extinction" else f"it is {last:.6g}"
        outbreak = " So there can be an outbreak first." if first > 1 > last else ""
        yield Notice(
            "depends_on_initial",
            f"{name} is {first:.6g} at the start, with its infected counted as susceptible. In the "
            f"long run {later}, because the susceptible move away from their start.{outbreak}",
        )


def _strain_warnings(
    model: Model,
    host: HostFacts,
    strains: Mapping[str, Reproduction],
    elasticities: Mapping[str, float | None],
) -> Iterator[Notice]:
    if always := model.system.structure.always_invade:
        yield Notice(
            "undefined",
            f"{listed(always)} has no R0 and always invades: the rarer it is, the more each case "
            "infects, without bound, as under I^0.97.",
        )
    strains = {name: each for name, each in strains.items() if name not in always}
    if model.system.timed or not strains:
        return
    unbounded = [name for name, strain in strains.items() if finite(strain.R0) is None]
    lacking = [name for name, value in elasticities.items() if value is None]
    if any(math.isnan(strain.growth_factor) for strain in strains.values()):
        why = (
            f"The host has no positive equilibrium (its regime is {host.demography.regime})"
            if model.member or host.demography.regime in ("extinction", "growth")
            else "From initial, no steady state was found at which the infected stay at 0 and "
            "the equations have a finite slope"
        )
        yield Notice("undefined", f"{why}, so there is no disease-free equilibrium to take R0 at.")
    elif model.system.new_infections is None:
        message = 'R0 and R0_attractor need the model\'s "new_infections", as in {"I": "b*S*I"}.'
        yield Notice("undefined", message)
    elif unbounded:
        yield Notice(
            "undefined",
            f"R0 has no finite value for {listed(unbounded)}: the infected never recover or "
            "die, or it is too large for a double.",
        )
    elif lacking:
        zero = not any(strain.R0 for strain in strains.values())
        why = "R0 is 0" if zero else "the largest R0s tie, or its slope is not finite"
        yield Notice("undefined", f"R0 has no elasticity to {listed(lacking)}, because {why}.")
    if signed := [name for name, strain in strains.items() if strain.signed]:
        yield Notice(
            "r0_not_decisive",
            f"For {listed(signed)}, a case causes fewer than no infections at some age, as when "
            "more than all of the infected leave in a step. So R0 need not be a threshold. Use "
            "growth_factor.",
        )


def _exponent_warnings(
    exponents: Estimates, R0s: Estimates, between: Mapping[str, Estimates], *, explained: bool
) -> Iterator[Notice]:
    values = [x.value for row in (exponents, *between.values()) for x in row.values()]
    if -math.inf in values:
        yield Notice("undefined", "An exponent is minus infinity (null): a rare strain vanishes.")
    if not explained and not all(x < math.inf for x in [*values, *(x.value for x in R0s.values())]):
        yield Notice(
            "undefined",
            "An exponent or R0_attractor is null: the slope of the equations is not finite, or "
            "the infected do not dwindle even without new infections.",
        )
