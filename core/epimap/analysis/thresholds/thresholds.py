"""R0, and what it says will happen, in the textbook's five steps.

1. Find the disease-free equilibrium.
2. There a few infected x follow x' = (F + V)·x. F holds the new infections, and V the rest.
3. R0 is the spectral radius of F·(1 − V)⁻¹ (Allen and van den Driessche 2008).
4. A host that cycles never stays at that equilibrium. The invasion exponent is then the threshold.
5. The outcome follows from those, and from letting the disease in.

Arrays have one entry for each point, a set of parameters, because sweeps use these functions too.
Where F and V are single numbers with a known formula, `formulas.py` takes steps 1 to 3 exactly.
"""

import math
from collections.abc import Mapping

import numpy as np

from epimap.analysis.thresholds.calculation import Calculation, Estimates, Reproduction
from epimap.analysis.thresholds.demography import HostFacts, disease_free_attractor, host_facts
from epimap.analysis.thresholds.experiment import by_experiment, when_the_host_dies_out
from epimap.analysis.thresholds.formulas import R0_formulas, by_formula
from epimap.analysis.thresholds.invasion import Estimate, attractor_R0s, invasion_exponents
from epimap.analysis.thresholds.outcome import Prediction, by_R0
from epimap.analysis.thresholds.report import report
from epimap.analysis.thresholds.request import ThresholdsRequest
from epimap.analysis.thresholds.result import Thresholds
from epimap.analysis.thresholds.slopes import elasticities_of, infection_slopes
from epimap.dynamics.disease_free_start import host_start
from epimap.dynamics.long_run.hosts import host_equilibrium
from epimap.dynamics.orbits.seasons import after_schedules
from epimap.dynamics.orbits.start import starting_values, without_offsets
from epimap.dynamics.stability.jacobian import spectral_radii
from epimap.models.model import Model
from epimap.models.system import System
from epimap.symbolic.tape import Array, Values
from epimap.tolerances import NOISE, PRECISION


@np.errstate(all="ignore")
def thresholds(request: ThresholdsRequest) -> Thresholds:
    # Thresholds are about the long run: after any intervention, and in shares if the host grows.
    model = after_schedules(request.built).for_thresholds()
    system = model.system
    values = without_offsets(system, starting_values(model))

    host = host_facts(model, values)  # 1. Does the host stay at its equilibrium, cycle or die out?
    strains = reproduction_numbers(system, values)  # 2 and 3.
    calculation = with_invasion_exponents(model, values, host, strains)  # 4.
    prediction = outcome_of(calculation)  # 5.
    return report(request.built, calculation, prediction, lambda: R0_at_start(system, values))


# 1. The disease-free state.


def disease_free_equilibrium(system: System, values: Values, points: int = 1) -> Array:
    """The uninfected variables, as (point, variable). NaN where there is none, or it is empty."""
    hosts = host_equilibrium(system, values, points)
    if system.structure.can_die_out:
        hosts[~hosts.any(axis=1)] = np.nan
    return hosts


# 2. F and V.


def F_and_V(system: System, values: Values, hosts: Array) -> dict[str, tuple[Array, Array]]:
    """Each strain's matrices among these `hosts`, as (point, row, column)."""
    F_plus_V, F = infection_slopes(system, values, hosts)
    found = {}
    for strain, carriers in system.strains.items():
        own = [system.infected.index(name) for name in carriers]
        found[strain] = F[:, own][:, :, own], (F_plus_V - F)[:, own][:, :, own]
    return found


# 3. R0.


def basic_reproduction_number(F: Array, V: Array) -> Array:
    """The infections that one case causes in its lifetime, at each point.

    (1 − V)⁻¹ = 1 + V + V² + … counts the steps that a case spends in each compartment. R0 is
    infinite where that sum is, as the infected do not dwindle even without new infections.
    """
    survival = spectral_radii(V)
    R0 = np.where(survival >= 1, np.inf, np.nan)
    # Within rounding of 1 the inverse has no digits, and R0 stays NaN.
    dwindle = survival < 1 - PRECISION
    lifetimes = np.linalg.inv(np.eye(V.shape[1]) - V[dwindle])
    R0[dwindle] = spectral_radii(F[dwindle] @ lifetimes)
    return R0


def growth_factor(F: Array, V: Array) -> Array:
    """What a few infected are multiplied by in each step. It passes 1 when R0 does."""
    return spectral_radii(F + V)


def reproduction_numbers(system: System, values: Values) -> dict[str, Reproduction]:
    """Steps 1 to 3, by strain."""
    if system.timed or not system.strains:
        # Under seasons there is no equilibrium, and step 4 gives the threshold.
        return dict.fromkeys(system.strains, Reproduction(R0=math.nan, growth_factor=math.nan))
    if R0_formulas(system):
        return by_formula(system, values)
    hosts, found = disease_free_equilibrium(system, values), {}
    for strain, (F, V) in F_and_V(system, values, hosts).items():
        factor = float(growth_factor(F, V)[0])
        if system.new_infections is None:
            # The model does not say which part of F + V is F.
            found[strain] = Reproduction(R0=math.nan, growth_factor=factor)
            continue
        R0, elasticities = float(basic_reproduction_number(F, V)[0]), {}
        if 0 < R0 < math.inf:
            elasticities = elasticities_of(system, values, hosts[0], strain, F[0], V[0])
        found[strain] = Reproduction(
            R0, factor, elasticities, _has_negative_slopes(R0, factor, V[0])
        )
    return found


def _has_negative_slopes(R0: float, factor: float, V: Array) -> bool:
    """Of a kind that breaks the theory of R0. Not all do: the lags of a delay have some."""
    disagree = min(R0, factor) < 1 - NOISE and 1 + NOISE < max(R0, factor) < math.inf
    return bool(disagree or (V.diagonal() < -NOISE).any())


def R0_at_start(system: System, values: Values, points: int = 1) -> Array:
    """For a warning: far from its equilibrium, a host can have an outbreak though R0 is under 1."""
    number = basic_reproduction_number if system.new_infections else growth_factor
    matrices = F_and_V(system, values, host_start(system, values, points)).values()
    return np.asarray(np.max([number(F, V) for F, V in matrices], axis=0))


# 4. The invasion exponent.


def with_invasion_exponents(
    model: Model, values: Values, host: HostFacts, strains: Mapping[str, Reproduction]
) -> Calculation:
    """Each rare strain's mean log growth per step, along the orbit that the host really follows."""
    # A reduced system holds the host still by construction.
    stays_put = model.reduction != "full" or host.known_to_settle
    at_equilibrium = stays_put and not any(math.isnan(x.growth_factor) for x in strains.values())
    exponents: Estimates = {}
    R0s: Estimates = {}
    if at_equilibrium:
        exponents = {k: Estimate(_log(x.growth_factor)) for k, x in strains.items()}
        R0s = {k: Estimate(x.R0) for k, x in strains.items()}
    elif (
        strains
        and (attractor := disease_free_attractor(model, values, host))
        and not attractor.breeds_infection()
    ):
        exponents = invasion_exponents(attractor, list(strains))
        R0s = attractor_R0s(attractor) if model.system.new_infections else {}
    return Calculation(model, values, host, strains, at_equilibrium, exponents, R0s)


def _log(x: float) -> float:
    return math.log(x) if x > 0 else -math.inf if x == 0 else math.nan


# 5. The outcome.


def outcome_of(calculation: Calculation) -> Prediction:
    """R0 is proved to decide it for an SIS model with no deaths from the disease. In others the
    disease can stay though R0 is under 1, or die out though it is above, so it is let in."""
    model, strains = calculation.model, calculation.strains
    regime = calculation.host.demography.regime
    if regime in ("extinction", "decline") and model.reduction != "proportions":
        return when_the_host_dies_out(model, calculation.values)
    if not strains:
        return Prediction("undetermined" if regime == "undetermined" else "disease_free")
    if calculation.R0_decides and len(strains) == 1:
        return by_R0(strains)
    return by_experiment(calculation)
