"""Simulate and analyse discrete-time epidemic models.

The names here are the library. Submodules are its workings, and may change in any release.
"""

from epimap.analysis.description import Catalogue, Description
from epimap.analysis.equilibria import Equilibria
from epimap.analysis.sweep import SweepResult
from epimap.analysis.thresholds import Thresholds
from epimap.analysis.trajectory import Trajectory
from epimap.errors import EpimapError, FormatError, RequestError
from epimap.library import equilibria, models, simulate, sweep, thresholds, validate
from epimap.output.forms import save
from epimap.version import __version__

__all__ = [
    "Catalogue",
    "Description",
    "EpimapError",
    "Equilibria",
    "FormatError",
    "RequestError",
    "SweepResult",
    "Thresholds",
    "Trajectory",
    "__version__",
    "equilibria",
    "models",
    "save",
    "simulate",
    "sweep",
    "thresholds",
    "validate",
]
