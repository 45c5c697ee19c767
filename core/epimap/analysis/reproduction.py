"""R0 and the growth factor, from the next-generation matrix.

At the disease-free equilibrium the infected follow x' = (F + V)·x, where F holds the new
infections and V the rest. R0 is the spectral radius of F·(1 − V)⁻¹, and the growth factor is
that of F + V (Allen and van den Driessche 2008).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from epimap.kernels.tape import Tape, Values
from epimap.models.derivative import derivative, tangent_name, tangents
from epimap.models.expression import ONE, ZERO, Expr, substitute
from epimap.models.system import System

TIE = 1e-9
"""R0s that agree to this share of their size are tied."""


@dataclass(frozen=True)
class Threshold:
    """One strain's numbers at the disease-free equilibrium."""

    R0: Expr
    growth_factor: Expr


@lru_cache(maxsize=64)
def threshold_expressions(system: System) -> Mapping[str, Threshold]:
    """By strain. Both numbers are NaN where there is no disease-free equilibrium."""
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


@lru_cache(maxsize=64)
def _tape(system: System) -> Tape:
    thresholds = threshold_expressions(system)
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


def reproduction(system: System, values: Values) -> dict[str, Reproduction]:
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


def strongest(strains: Mapping[str, Reproduction]) -> list[str]:
    """The strain with the largest R0, with any that tie with it."""
    best = max((strain.R0 for strain in strains.values()), default=0.0)
    return [name for name, strain in strains.items() if best * (1 - TIE) <= strain.R0]
