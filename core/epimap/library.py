"""The analyses as functions. Their keywords are the fields of the HTTP requests."""

import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, TypeVar

from epimap.analysis import description, trajectory
from epimap.analysis.attractors import attractor as attractor_analysis
from epimap.analysis.attractors.attractor import Attractor
from epimap.analysis.branches import continuation as continuation_analysis
from epimap.analysis.branches.continuation import Continuation
from epimap.analysis.chunks import Parts, Work
from epimap.analysis.description import Catalogue, Description
from epimap.analysis.epidemiology import thresholds as thresholds_analysis
from epimap.analysis.epidemiology.thresholds import Thresholds
from epimap.analysis.solutions import cycles as cycles_analysis
from epimap.analysis.solutions import equilibria as equilibria_analysis
from epimap.analysis.solutions.cycles import Cycles
from epimap.analysis.solutions.equilibria import Equilibria
from epimap.analysis.stochastic.ensemble import Ensemble, EnsembleResult
from epimap.analysis.sweeps.sweep import Sweep, SweepResult
from epimap.analysis.trajectory import Trajectory
from epimap.checkpoints import interruptible
from epimap.limits import Limits
from epimap.output.tree import loaded
from epimap.reading.document import Document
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

Fields = Mapping[str, Any]
Initial = Mapping[str, float] | None
Bounds = Mapping[str, Sequence[float]] | None
R = TypeVar("R", bound=ModelRequest)


def _read(kind: type[R], **fields: Any) -> R:
    given = {name: value for name, value in fields.items() if value is not None}
    return kind.read(Document(given), Limits.current())


def simulate(
    *,
    model: Fields,
    steps: int,
    initial: Initial = None,
    transient: int | None = None,
    every: int | None = None,
    outputs: Sequence[str] | None = None,
) -> Trajectory:
    """Run `transient` steps unseen, then report `steps` more, one in `every`."""
    return trajectory.simulate(_read(SimulateRequest, **locals()))


def thresholds(*, model: Fields, initial: Initial = None) -> Thresholds:
    """R0 and the invasion exponent by strain, what the host does, and the disease's outcome."""
    return thresholds_analysis.thresholds(_read(ThresholdsRequest, **locals()))


def equilibria(*, model: Fields, initial: Initial = None, bounds: Bounds = None) -> Equilibria:
    """The equilibria, stable or not, with their eigenvalues."""
    return equilibria_analysis.equilibria(_read(EquilibriaRequest, **locals()))


def cycles(*, model: Fields, period: int, initial: Initial = None, bounds: Bounds = None) -> Cycles:
    """The cycles of exactly this period, stable or not, each once."""
    return cycles_analysis.cycles(_read(CyclesRequest, **locals()))


def attractor(
    *,
    model: Fields,
    initial: Initial = None,
    transient: int | None = None,
    steps: int | None = None,
    max_period: int | None = None,
    outputs: Sequence[str] | None = None,
) -> Attractor:
    """Where the orbit ends up: its kind, Lyapunov spectrum, and each compartment's part in it."""
    return attractor_analysis.attractor(_read(AttractorRequest, **locals()))


def continuation(
    *,
    model: Fields,
    parameter: str,
    start: float,
    stop: float,
    initial: Initial = None,
    max_period: int | None = None,
    bounds: Bounds = None,
) -> Continuation:
    """The branches of equilibria and cycles over a parameter's range, and their bifurcations."""
    return continuation_analysis.continuation(_read(ContinuationRequest, **locals()))


def sweep(
    *,
    model: Fields,
    axes: Sequence[Fields],
    measures: Sequence[str],
    initial: Initial = None,
    transient: int | None = None,
    steps: int | None = None,
    keep: int | None = None,
    max_period: int | None = None,
    outputs: Sequence[str] | None = None,
) -> SweepResult:
    """Measure the orbit at every point of a grid, on all cores. Null is NaN in the arrays."""
    result: SweepResult = loaded(complete(Sweep(_read(SweepRequest, **locals()))))
    return result


def ensemble(
    *,
    model: Fields,
    steps: int,
    initial: Initial = None,
    runs: int | None = None,
    seed: int | None = None,
    quantiles: Sequence[float] | None = None,
    outputs: Sequence[str] | None = None,
) -> EnsembleResult:
    """Many stochastic runs in whole individuals: means, quantiles and the chance of extinction."""
    result: EnsembleResult = loaded(complete(Ensemble(_read(EnsembleRequest, **locals()))))
    return result


def validate(*, model: Fields, initial: Initial = None) -> Description:
    """Check a model, and return its equations as text and LaTeX."""
    return description.describe(_read(ModelRequest, **locals()).built)


def models() -> Catalogue:
    """The families, with their options and parameters."""
    return description.catalogue()


def complete(work: Work, threads: int | None = None) -> Any:
    """Run all of a job's chunks here and now. Ctrl-C stops them."""
    stopped = threading.Event()

    def checkpoint() -> None:
        if stopped.is_set():
            raise CancelledError

    def run(index: int) -> Parts:
        with interruptible(checkpoint):
            return work.run(index)

    with ThreadPoolExecutor(threads or Limits.current().threads) as pool:
        try:
            chunks = list(pool.map(run, range(work.chunks)))
        finally:
            stopped.set()
    return work.result(lambda index, name: chunks[index][name])
