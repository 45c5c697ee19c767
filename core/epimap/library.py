"""The analyses as functions. Their keywords are the fields of the HTTP requests."""

import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, TypeVar

from epimap.analysis import description, trajectory
from epimap.analysis import equilibria as equilibria_analysis
from epimap.analysis import thresholds as thresholds_analysis
from epimap.analysis.chunks import Parts, Work
from epimap.analysis.description import Catalogue, Description
from epimap.analysis.equilibria import Equilibria
from epimap.analysis.sweep import Sweep, SweepResult
from epimap.analysis.thresholds import Thresholds
from epimap.analysis.trajectory import Trajectory
from epimap.kernels.recurrence import interruptible
from epimap.limits import Limits
from epimap.output.tree import loaded
from epimap.reading.document import Document
from epimap.requests.request import ModelRequest
from epimap.requests.simulate import SimulateRequest
from epimap.requests.sweep import SweepRequest

Fields = Mapping[str, Any]
Initial = Mapping[str, float] | None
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
    """R0 by strain, Rd, what the host does, and what becomes of the disease."""
    return thresholds_analysis.thresholds(_read(ModelRequest, **locals()).built)


def equilibria(*, model: Fields, initial: Initial = None) -> Equilibria:
    """Every non-negative equilibrium, with its eigenvalues."""
    return equilibria_analysis.equilibria(_read(ModelRequest, **locals()).built)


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
