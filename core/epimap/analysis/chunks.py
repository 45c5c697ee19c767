"""Work that is cut into chunks, each a pure function of the request and its number."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, Protocol

from epimap.analysis.request import ModelRequest
from epimap.checkpoints import interruptible
from epimap.kernels.recurrence import BLOCK_LANES
from epimap.limits import Limits

FORMAT_VERSION = 2
"""Of stored jobs and their chunks. docs/jobs.md describes the format."""

Parts = dict[str, bytes]
"""What one chunk gives, by name. Numbers are little-endian. Job stores keep these as they are."""

Read = Callable[[int, str], bytes]
"""From a chunk's number and a part's name to that part."""

PART_BYTES = 128
"""What a store spends on a part beside its contents and its column's name."""

# Work is counted in operations of the model's map, of which a core does some 10^10 a second.
_LEAST_WORK, _AMPLE_WORK, _MOST_WORK = 3 * 10**8, 16 * 10**8, 5 * 10**9
BRIEF_WORK = 3 * 10**10
_FEW_CHUNKS, _MANY_CHUNKS = 16, 64


class Work(Protocol):
    """Made from a request and, for a stored job, its chunk size and format."""

    @property
    def request(self) -> ModelRequest: ...

    @property
    def chunk_size(self) -> int:
        """Points in a chunk. The result does not depend on it."""

    @property
    def chunks(self) -> int: ...

    @property
    def brief(self) -> bool:
        """Whether a chunk should take a few seconds at most."""

    @property
    def summarised(self) -> bool:
        """Whether the result needs a `summary`."""

    @property
    def stored_bytes(self) -> int:
        """What the chunks and the summary take in a store, at most."""

    def run(self, index: int) -> Parts: ...

    def summary(self, read: Read) -> bytes:
        """What takes all the chunks, and long, to work out. A job stores it."""

    def result(self, read: Read, summary: bytes | None = None) -> Any:
        """The result, whose large arrays are `Grid`s that call `read` when they are used.

        Without the summary, it is worked out now.
        """


def chunk_work(whole: float) -> float:
    """Enough chunks for every core, each worth its overhead and done within a second or so."""
    # The last chunk runs alone, so a job that can afford the overhead gets more of them.
    work = max(min(whole / _FEW_CHUNKS, _AMPLE_WORK), whole / _MANY_CHUNKS)
    return min(max(work, _LEAST_WORK), _MOST_WORK)


def in_blocks(points: int) -> int:
    return points - points % BLOCK_LANES if points > BLOCK_LANES else max(points, 1)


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
