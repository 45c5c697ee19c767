"""The analyses that can be asked for by path: over HTTP, or with `epimap run`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from epimap.analysis.description import Description, describe
from epimap.analysis.equilibria import Equilibria, equilibria
from epimap.analysis.sweep import Sweep, SweepResult
from epimap.analysis.thresholds import Thresholds, thresholds
from epimap.analysis.trajectory import Trajectory, simulate
from epimap.library import complete
from epimap.requests.request import ModelRequest
from epimap.requests.simulate import SimulateRequest
from epimap.requests.sweep import SweepRequest


@dataclass(frozen=True)
class Operation:
    name: str
    path: str
    summary: str
    request: type[ModelRequest]
    result: type
    run: Callable[[Any], Any]
    example: dict[str, Any]
    flat: bool = False
    """Whether GET takes it too, with the model in the query."""
    job: bool = False
    """Whether the service answers with a job, whose kind is `name`."""


BARRERA = {"recruits": 1, "death_rate": 0.1, "transmission": 1, "recovery_rate": 1}
_MODEL = {"family": "sis", "recruitment": "constant", "parameters": BARRERA}
_LOGISTIC_HOST = {
    "recruitment": "logistic",
    "system": "demography",
    "parameters": {"capacity": 1, "death_rate": 0.5},
}

OPERATIONS = [
    Operation(
        "simulate",
        "/simulate",
        "A trajectory",
        SimulateRequest,
        Trajectory,
        simulate,
        {"model": _MODEL, "initial": {"S": 10, "I": 1}, "steps": 20},
    ),
    Operation(
        "thresholds",
        "/thresholds",
        "R0, Rd and the outcome",
        ModelRequest,
        Thresholds,
        lambda request: thresholds(request.built),
        {"model": _MODEL},
        flat=True,
    ),
    Operation(
        "equilibria",
        "/equilibria",
        "Every equilibrium, with its eigenvalues",
        ModelRequest,
        Equilibria,
        lambda request: equilibria(request.built),
        {"model": _MODEL},
        flat=True,
    ),
    Operation(
        "validate",
        "/validate",
        "Check a model and see its equations",
        ModelRequest,
        Description,
        lambda request: describe(request.built),
        {"model": _MODEL},
    ),
    Operation(
        "sweep",
        "/sweeps",
        "Start a sweep over parameters and initial values",
        SweepRequest,
        SweepResult,
        lambda request: complete(Sweep(request)),
        {
            "model": _LOGISTIC_HOST,
            "initial": {"T": 0.3},
            "axes": [{"parameter": "birth_rate", "start": 2, "stop": 3.3, "count": 14}],
            "measures": ["orbit", "period", "lyapunov"],
            "keep": 4,
        },
        job=True,
    ),
]
