"""R0 and the growth factor, from the next-generation matrix.

At the disease-free equilibrium the infected follow x' = (F + V)·x, where F holds the new
infections and V the rest. R0 is the spectral radius of F·(1 − V)⁻¹, and the growth factor is
that of F + V (Allen and van den Driessche 2008).
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np

from epimap.analysis.epidemiology import next_generation
from epimap.analysis.epidemiology.disease_free import host_equilibrium, host_start
from epimap.analysis.iteration.jacobian import NEUTRAL, spectral_radii, step_and_jacobian
from epimap.caches import remembered
from epimap.kernels.recurrence import Recurrence
from epimap.models.derivative import derivative, tangent_name, tangents
from epimap.models.expression import ONE, ZERO, Expr, maximum, substitute
from epimap.models.system import Host, System
from epimap.models.tape import Array, Tape, Values

TIE = 1e-9
"""R0s that agree to this share of their size are tied."""


@dataclass(frozen=True)
class Threshold:
    """One strain's numbers at the disease-free equilibrium."""

    R0: Expr
    growth_factor: Expr


@remembered()
def _closed_forms(system: System) -> Mapping[str, Threshold]:
    """By strain, where each is one variable and the disease-free equilibrium has a formula.

    Both numbers are NaN where there is no such equilibrium.
    """
    if system.disease_free is None or system.removals is None or system.new_infections is None:
        return {}
    state = {**system.disease_free, **dict.fromkeys(system.infected, ZERO)}
    population = substitute(system.columns, state)["T"]
    found = {}
    for strain, (name,) in system.strains.items():
        parts = {
            "F": system.new_infections[name],
            "1 - V": system.removals[name],
            "F + V": system.step[name],
        }
        slope = substitute(derivative(parts, {name: ONE}), state)
        exists = population - population
        found[strain] = Threshold(slope["F"] / slope["1 - V"] + exists, slope["F + V"] + exists)
    return found


@remembered()
def _tape(system: System) -> Tape:
    thresholds = _closed_forms(system)
    R0 = {strain: threshold.R0 for strain, threshold in thresholds.items()}
    slopes = derivative(R0, tangents(system.parameters))
    return Tape(
        {f"R0:{strain}": x for strain, x in R0.items()}
        | {f"growth:{strain}": x.growth_factor for strain, x in thresholds.items()}
        | {f"slope:{strain}": x for strain, x in slopes.items()}
    )


@dataclass(frozen=True)
class Reproduction:
    """A strain's numbers. NaN stands for what does not exist."""

    R0: float
    growth_factor: float
    elasticities: dict[str, float]
    """∂ ln R0 / ∂ ln parameter."""
    signed: bool = False
    """Whether a negative slope keeps R0 from being a threshold."""


def reproduction(system: System, values: Values) -> dict[str, Reproduction]:
    if system.timed or not system.strains:
        return dict.fromkeys(system.strains, Reproduction(math.nan, math.nan, {}))
    if not _closed_forms(system):
        return _by_matrices(system, values)
    names = system.parameters
    # Moving each parameter in proportion to its value gives the derivative by its logarithm.
    moves = np.diag([values[name] for name in names])
    result = _tape(system)({**values, **dict(zip(map(tangent_name, names), moves, strict=True))})
    found = {}
    for strain in system.strains:
        R0 = result[f"R0:{strain}"]
        with np.errstate(all="ignore"):
            relative = np.zeros(len(names)) + result[f"slope:{strain}"] / R0
        elasticities = dict(zip(names, relative.tolist(), strict=True))
        found[strain] = Reproduction(float(R0), float(result[f"growth:{strain}"]), elasticities)
    return found


def _by_matrices(system: System, values: Values) -> dict[str, Reproduction]:
    hosts, found = _living_hosts(system, values, 1), {}
    for strain, each in next_generation.generations(system, values, hosts).items():
        R0, slopes = float(each.R0[0]) if system.new_infections else math.nan, {}
        if 0 < R0 < math.inf:
            slopes = next_generation.elasticities(system, values, hosts[0], strain, each)
        signed = bool(system.new_infections) and each.signed
        found[strain] = Reproduction(R0, float(each.growth_factor[0]), slopes, signed)
    return found


def at_the_start(system: System, values: Values, count: int = 1) -> Array:
    """The largest R0, or else growth factor, among the hosts of each start."""
    hosts = host_start(system, values, count)
    strains = next_generation.generations(system, values, hosts).values()
    numbers = [x.R0 if system.new_infections else x.growth_factor for x in strains]
    return np.asarray(np.max(numbers, axis=0))


def _living_hosts(system: System, values: Values, count: int) -> Array:
    """The disease-free equilibria. The end of the host is none."""
    hosts = host_equilibrium(system, values, count)
    if system.structure.can_die_out:
        hosts[~hosts.any(axis=1)] = np.nan
    return hosts


@remembered()
def _largest(system: System) -> Recurrence:
    return Recurrence({"R0:": reduce(maximum, (x.R0 for x in _closed_forms(system).values()))})


def largest_R0s(system: System, values: Values, count: int) -> tuple[Array, Array]:
    """At many points: the largest R0, and 1 where the host does not stay at its equilibrium."""
    if system.timed:
        return np.full(count, np.nan), np.zeros(count)
    unstable = _unstable(system.host)(values)[""] + np.zeros(count) if system.host else None
    if unstable is not None and _closed_forms(system):
        return _largest(system).run(values)["R0:"] + np.zeros(count), unstable
    hosts = _living_hosts(system, values, count)
    strains = next_generation.generations(system, values, hosts).values()
    if unstable is None:
        radii = spectral_radii(step_and_jacobian(system.without_disease, values, hosts)[1])
        unstable = np.where(radii > 1 + NEUTRAL, 1.0, 0.0)
    return np.max([each.R0 for each in strains], axis=0), unstable


@remembered()
def _unstable(host: Host) -> Tape:
    return Tape({"": host.unstable})


def strongest(strains: Mapping[str, Reproduction]) -> list[str]:
    """The strain with the largest R0, with any that tie with it."""
    best = max((strain.R0 for strain in strains.values()), default=0.0)
    return [name for name, strain in strains.items() if best * (1 - TIE) <= strain.R0]
