"""Simulate and analyse discrete-time epidemic models.

The names here are the library. Submodules are its workings, and may change in any release.
"""

from epimap.analysis.attractors.attractor import Attractor
from epimap.analysis.branches.continuation import Continuation
from epimap.analysis.description import Catalogue, Description
from epimap.analysis.epidemiology.thresholds import Thresholds
from epimap.analysis.solutions.cycles import Cycles
from epimap.analysis.solutions.equilibria import Equilibria
from epimap.analysis.stochastic.ensemble import EnsembleResult
from epimap.analysis.sweeps.sweep import SweepResult
from epimap.analysis.trajectory import Trajectory
from epimap.errors import EpimapError, FormatError, RequestError
from epimap.library import (
    attractor,
    continuation,
    cycles,
    ensemble,
    equilibria,
    models,
    simulate,
    sweep,
    thresholds,
    validate,
)
from epimap.output.forms import save
from epimap.version import __version__

__all__ = [
    "Attractor",
    "Catalogue",
    "Continuation",
    "Cycles",
    "Description",
    "EnsembleResult",
    "EpimapError",
    "Equilibria",
    "FormatError",
    "RequestError",
    "SweepResult",
    "Thresholds",
    "Trajectory",
    "__version__",
    "attractor",
    "continuation",
    "cycles",
    "ensemble",
    "equilibria",
    "models",
    "save",
    "simulate",
    "sweep",
    "thresholds",
    "validate",
]
