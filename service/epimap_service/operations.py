"""The analyses that can be asked for by path: over HTTP, or with `epimap run`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from epimap.analysis.attractors.attractor import Attractor, attractor
from epimap.analysis.branches.continuation import Continuation, continuation
from epimap.analysis.description import Description, describe
from epimap.analysis.epidemiology.thresholds import Thresholds, thresholds
from epimap.analysis.solutions.cycles import Cycles, cycles
from epimap.analysis.solutions.equilibria import Equilibria, equilibria
from epimap.analysis.stochastic.ensemble import Ensemble, EnsembleResult
from epimap.analysis.sweeps.sweep import Sweep, SweepResult
from epimap.analysis.trajectory import Trajectory, simulate
from epimap.library import complete
from epimap.requests.ensemble import EnsembleRequest
from epimap.requests.long_run import (
    AttractorRequest,
    ContinuationRequest,
    CyclesRequest,
    EquilibriaRequest,
    ThresholdsRequest,
)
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
_CYCLING_HOST = _LOGISTIC_HOST | {
    "parameters": {"birth_rate": 2.9, "capacity": 1, "death_rate": 0.5}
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
        "R0, invasion exponents and the outcome",
        ThresholdsRequest,
        Thresholds,
        thresholds,
        {"model": _MODEL},
        flat=True,
    ),
    Operation(
        "equilibria",
        "/equilibria",
        "The equilibria, with their eigenvalues",
        EquilibriaRequest,
        Equilibria,
        equilibria,
        {"model": _MODEL},
        flat=True,
    ),
    Operation(
        "cycles",
        "/cycles",
        "The cycles of one period, stable or not",
        CyclesRequest,
        Cycles,
        cycles,
        {"model": _CYCLING_HOST, "period": 2},
    ),
    Operation(
        "attractor",
        "/attractor",
        "Where an orbit ends up, with its Lyapunov spectrum",
        AttractorRequest,
        Attractor,
        attractor,
        {"model": _CYCLING_HOST, "initial": {"T": 0.3}},
    ),
    Operation(
        "continuation",
        "/continuation",
        "Branches and bifurcations over a parameter's range",
        ContinuationRequest,
        Continuation,
        continuation,
        {"model": _MODEL, "parameter": "death_rate", "start": 0.1, "stop": 2},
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
    Operation(
        "ensemble",
        "/ensembles",
        "Start an ensemble of stochastic runs",
        EnsembleRequest,
        EnsembleResult,
        lambda request: complete(Ensemble(request)),
        {"model": _MODEL, "initial": {"S": 10, "I": 1}, "steps": 20, "runs": 100, "seed": 1},
        job=True,
    ),
]
