"""The one function that runs a chunk, for every back end."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import TypeVar

from epimap.analysis.chunks import Work
from epimap.errors import RequestError
from epimap.kernels.codegen import processor
from epimap.kernels.recurrence import interruptible
from epimap.version import __version__
from epimap_workers.jobs import STAMP, work_of
from epimap_workers.store import JobGoneError, LastingStoreError, Lease, Store, StoreError

LEASE_SECONDS = 6.0
RENEW_SECONDS = 1.0
MOST_ATTEMPTS = 5

T = TypeVar("T")

log = logging.getLogger(__name__)


class _Interrupted(Exception):
    """The chunk is no longer wanted, or its runner is stopping."""


@contextmanager
def surviving() -> Iterator[None]:
    """A store that fails now may work in a second, so its errors are logged and end nothing."""
    try:
        yield
    except StoreError as error:
        log.warning("%s", error)


def run_next(
    store: Store, stopping: Callable[[], bool], on_claim: Callable[[], None] = lambda: None
) -> bool:
    """Lease a chunk, run it and store it. False if there was none to run.

    If the store is out of reach this raises `StoreError`, and the lease runs out by itself.
    """
    lease = None if stopping() else store.claim(LEASE_SECONDS)
    if lease is None:
        return False
    on_claim()
    about = {"job_id": lease.job, "chunk": lease.index, "attempt": lease.attempt}
    if reason := _run(store, lease, stopping, about):
        log.error("The job failed. %s", reason, extra=about)
        store.end(lease.job, "failed", reason)
    return True


def _run(
    store: Store, lease: Lease, stopping: Callable[[], bool], about: Mapping[str, object]
) -> str | None:
    """The reason why the job must fail, if there is one."""
    if lease.attempt > MOST_ATTEMPTS:
        return (
            f"Chunk {lease.index} was started {MOST_ATTEMPTS} times, and each time its worker "
            "died. It may need more memory than the worker has."
        )
    log.info("Chunk started", extra=about)
    began = time.monotonic()
    try:
        with _kept(store, lease, stopping) as checkpoint:
            parts = _insist(lambda: _work(store, lease.job), checkpoint).run(lease.index)
            parts[STAMP] = f"Epimap {__version__} on {processor()[0]}".encode()
            _insist(lambda: store.put(lease, parts), checkpoint)
    except (_Interrupted, JobGoneError):
        store.release(lease)
        log.info("Chunk handed back", extra=about)
    except SystemExit:
        # Celery's processes take SIGTERM this way when it is sent to their whole group.
        with surviving():
            store.release(lease)
        raise
    except (LastingStoreError, RequestError) as error:
        return str(error)
    except Exception as error:
        log.exception("Chunk raised", extra=about)
        return f"Chunk {lease.index} raised {type(error).__name__}: {error}"
    else:
        log.info("Chunk done", extra={**about, "seconds": round(time.monotonic() - began, 4)})
    return None


def _insist(action: Callable[[], T], checkpoint: Callable[[], None]) -> T:
    """Wait out the store's trouble, which would otherwise cost the chunk an attempt."""
    while True:
        try:
            return action()
        except LastingStoreError:
            raise
        except StoreError as error:
            log.warning("%s", error)
        checkpoint()
        time.sleep(RENEW_SECONDS)


@lru_cache(maxsize=8)
def _work(store: Store, id: str) -> Work:
    if (job := store.job(id)) is None:
        raise JobGoneError(id)
    return work_of(store, job)


@contextmanager
def _kept(store: Store, lease: Lease, stopping: Callable[[], bool]) -> Iterator[Callable[[], None]]:
    """Renew the lease while the chunk runs, and interrupt it once it is not wanted."""
    finished, unwanted = threading.Event(), threading.Event()

    def renew() -> None:
        while not finished.wait(RENEW_SECONDS):
            with suppress(StoreError):
                if not store.renew(lease, LEASE_SECONDS):
                    unwanted.set()

    def checkpoint() -> None:
        if unwanted.is_set() or stopping():
            raise _Interrupted

    threading.Thread(target=renew, name="epimap-lease", daemon=True).start()
    try:
        with interruptible(checkpoint):
            yield checkpoint
    finally:
        finished.set()
