"""The one function that runs a chunk, for every back end."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache

from epimap.analysis.chunks import Work
from epimap.kernels.codegen import processor
from epimap.kernels.recurrence import interruptible
from epimap.version import __version__
from epimap_workers.jobs import STAMP, work_of
from epimap_workers.store import JobGoneError, Lease, Store, StoreError, StoreFullError

LEASE_SECONDS = 6.0
RENEW_SECONDS = 1.0
MOST_ATTEMPTS = 5

log = logging.getLogger(__name__)


class _Interrupted(Exception):
    """The chunk is no longer wanted, or its runner is stopping."""


def run_next(store: Store, stopping: threading.Event) -> bool:
    """Lease a chunk, run it and store it. False if there was none to run.

    If the store is out of reach this raises `StoreError`, and the lease runs out by itself.
    """
    lease = store.claim(LEASE_SECONDS)
    if lease is None:
        return False
    if lease.attempt > MOST_ATTEMPTS:
        reason = (
            f"Chunk {lease.index} was started {MOST_ATTEMPTS} times, and each time its worker "
            "died. It may need more memory than the worker has."
        )
        store.end(lease.job, "failed", reason)
        return True
    try:
        with _kept(store, lease, stopping):
            parts = _work(store, lease.job).run(lease.index)
            stamp = f"Epimap {__version__} on {processor()[0]}"
            store.put(lease, parts | {STAMP: stamp.encode()})
    except (_Interrupted, JobGoneError):
        store.release(lease)
    except StoreFullError as error:
        store.end(lease.job, "failed", str(error))
    except StoreError:
        raise
    except Exception as error:
        log.exception("Chunk %d of job %s failed", lease.index, lease.job)
        reason = f"Chunk {lease.index} raised {type(error).__name__}: {error}"
        store.end(lease.job, "failed", reason)
    return True


@lru_cache(maxsize=8)
def _work(store: Store, id: str) -> Work:
    if (job := store.job(id)) is None:
        raise JobGoneError(id)
    return work_of(store, job)


@contextmanager
def _kept(store: Store, lease: Lease, stopping: threading.Event) -> Iterator[None]:
    """Renew the lease while the chunk runs, and interrupt it once it is not wanted."""
    finished, unwanted = threading.Event(), threading.Event()

    def renew() -> None:
        while not finished.wait(RENEW_SECONDS):
            with suppress(StoreError):
                if not store.renew(lease, LEASE_SECONDS):
                    unwanted.set()

    def checkpoint() -> None:
        if unwanted.is_set() or stopping.is_set():
            raise _Interrupted

    threading.Thread(target=renew, name="epimap-lease", daemon=True).start()
    try:
        with interruptible(checkpoint):
            yield
    finally:
        finished.set()
