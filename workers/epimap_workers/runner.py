"""The one function that runs a chunk, for every back end."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

from epimap.analysis.chunks import Work
from epimap.caches import remembered
from epimap.checkpoints import interruptible
from epimap.errors import RequestError
from epimap_workers.jobs import run_chunk, work_of
from epimap_workers.store import (
    SHARED_ATTEMPTS,
    JobGoneError,
    LastingStoreError,
    Lease,
    Store,
    StoreError,
)

LEASE_SECONDS = 6.0
RENEW_SECONDS = 1.0
MOST_ATTEMPTS = 5
PATIENCE = 10
"""How often a store that is within reach may refuse something, a second apart."""
TURN_SECONDS = 1.0
"""A chunk that has run for this long pauses, and other jobs' brief chunks get as long."""
_MOST_PAUSED = 3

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
    store: Store,
    stopping: Callable[[], bool],
    on_claim: Callable[[], None] = lambda: None,
    paused: tuple[str, ...] = (),
) -> bool:
    """Lease a chunk, run it and store it. False if there was none to run.

    `paused` are the jobs whose chunks this thread is in the middle of.
    If the store is out of reach this raises `StoreError`, and the lease runs out by itself.
    """
    lease = None if stopping() else store.claim(LEASE_SECONDS, paused)
    if lease is None:
        return False
    on_claim()
    about = {"job_id": lease.job, "chunk": lease.index, "attempt": lease.attempt}
    if reason := _run(store, lease, stopping, paused, about):
        log.error("The job failed. %s", reason, extra=about)
        store.end(lease.job, "failed", reason)
    return True


def _run(
    store: Store,
    lease: Lease,
    stopping: Callable[[], bool],
    paused: tuple[str, ...],
    about: Mapping[str, object],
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
        with _kept(store, lease, stopping) as check:
            insist = partial(_insist, store, lease, check)
            with interruptible(_taking_turns(store, lease, stopping, paused, check)):
                parts = insist(lambda: run_chunk(store, lease, _work(store, lease.job)))
            insist(lambda: store.put(lease, parts))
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


def _insist(store: Store, lease: Lease, check: Callable[[], None], action: Callable[[], T]) -> T:
    """Wait out the store's trouble, which would otherwise cost the chunk an attempt.

    A store that keeps renewing the lease is not away, so what it keeps refusing cannot pass.
    """
    refusals = 0
    while True:
        try:
            return action()
        except LastingStoreError:
            raise
        except StoreError as error:
            log.warning("%s", error)
            if refusals >= PATIENCE:
                raise LastingStoreError(str(error)) from error
        time.sleep(RENEW_SECONDS)
        check()
        with suppress(StoreError):
            refusals += store.renew(lease, LEASE_SECONDS)


def _taking_turns(
    store: Store,
    lease: Lease,
    stopping: Callable[[], bool],
    paused: tuple[str, ...],
    check: Callable[[], None],
) -> Callable[[], None]:
    """The checkpoint of a chunk. An orbit cannot be split, so a long one lets others in instead."""
    # A chunk whose runner keeps dying must not lose more attempts to another's fault.
    gives_way = len(paused) < _MOST_PAUSED and lease.attempt <= SHARED_ATTEMPTS
    paused, resumed = (*paused, lease.job), time.monotonic()

    def checkpoint() -> None:
        nonlocal resumed
        check()
        if gives_way and (now := time.monotonic()) > resumed + TURN_SECONDS:
            with surviving():
                while run_next(store, stopping, paused=paused):
                    if time.monotonic() > now + TURN_SECONDS:
                        break
            resumed = time.monotonic()

    return checkpoint


@remembered(8)
def _work(store: Store, id: str) -> Work:
    if (job := store.job(id)) is None:
        raise JobGoneError(id)
    return work_of(store, job)


@contextmanager
def _kept(store: Store, lease: Lease, stopping: Callable[[], bool]) -> Iterator[Callable[[], None]]:
    """Renew the lease while the chunk runs, and give a check that raises once it is unwanted."""
    finished, unwanted = threading.Event(), threading.Event()

    def renew() -> None:
        while not finished.wait(RENEW_SECONDS):
            with suppress(StoreError):
                if not store.renew(lease, LEASE_SECONDS):
                    unwanted.set()

    def check() -> None:
        if unwanted.is_set() or stopping():
            raise _Interrupted

    threading.Thread(target=renew, name="epimap-lease", daemon=True).start()
    try:
        yield check
    finally:
        finished.set()
