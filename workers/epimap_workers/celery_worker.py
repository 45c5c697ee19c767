"""`epimap worker`: a Celery worker whose processes run chunks from the store in Redis."""

import ctypes
import logging
import multiprocessing
import os
import signal
import socket
from contextlib import closing
from typing import Any

import celery.apps.worker
from celery import bootsteps, signals

from epimap.errors import EpimapError
from epimap.kernels.recurrence import warm_up
from epimap.processors import give_way
from epimap_workers.dispatch import TASK, TICK_SECONDS, call_workers, celery_app, tick
from epimap_workers.idle import release_when_idle
from epimap_workers.redis_store import RedisStore
from epimap_workers.runner import run_next, surviving

_ALIVE_SECONDS = 10
_UPLOAD_SECONDS = 30
"""For one chunk to reach Redis."""


def _say(message: str, *_: Any) -> None:
    logging.getLogger("celery").warning(message)


def _begin_process(**_: Any) -> None:
    release_when_idle()
    # To a service on the same machine.
    give_way()


def _stop_on_hang_up(**_: Any) -> None:
    """Celery would restart itself, but only after a task that never ends while there is work."""
    signal.signal(signal.SIGHUP, signal.getsignal(signal.SIGTERM))


def work(url: str, concurrency: int) -> int:
    """Run until a signal says to stop, and return the exit status."""
    app, store = celery_app(url), RedisStore(url, timeout=_UPLOAD_SECONDS)
    quick_store = RedisStore(url)
    name = f"{os.getpid()}@{socket.gethostname()}"
    # Shared with the pool's processes. It has no lock, which one of them could die holding.
    stopping = multiprocessing.RawValue(ctypes.c_bool, False)

    @app.task(name=TASK)
    def run() -> None:
        with surviving():
            found = run_next(store, lambda: stopping.value, lambda: call_workers(app, store))
            # A message for each chunk would double what Redis must sync to its disk.
            while found:
                found = run_next(store, lambda: stopping.value)

    def beat() -> None:
        tick(app, quick_store)
        with surviving():
            quick_store.report(name, _ALIVE_SECONDS)

    class Beat(bootsteps.StartStopStep):
        """On the consumer's own loop, so a worker is counted only while it takes messages."""

        requires = ("celery.worker.consumer.tasks:Tasks",)
        entry: Any = None

        def start(self, consumer: Any) -> None:
            self.entry = consumer.timer.call_repeatedly(TICK_SECONDS, beat)

        def stop(self, consumer: Any) -> None:
            # The timer outlives a connection, and each new connection starts this step again.
            if self.entry:
                self.entry.cancel()

    def stop(**_: Any) -> None:
        stopping.value = True

    app.steps["consumer"].add(Beat)
    signals.worker_shutting_down.connect(stop, weak=False)
    signals.worker_process_init.connect(_begin_process, weak=False)
    signals.worker_ready.connect(_stop_on_hang_up, weak=False)
    # Celery leaves logging alone if anything listens to this.
    signals.setup_logging.connect(lambda **_: None, weak=False)
    # On a signal it prints past the logs, and has no setting against that.
    vars(celery.apps.worker)["safe_say"] = _say
    # Before the fork, so that a process which replaces a dead one starts at once.
    warm_up()
    worker: Any = app.Worker(
        hostname=name,
        pool="prefork",
        concurrency=concurrency,
        quiet=True,
        redirect_stdouts=False,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    worker.start()
    return int(worker.exitcode or 0)


def require_worker(url: str) -> None:
    """Raise unless a worker on this host is taking messages."""
    host = socket.gethostname()
    with closing(RedisStore(url)) as store:
        if not any(name.partition("@")[2] == host for name in store.workers()):
            raise EpimapError(
                f"No worker on {host} has reported to Redis in the last {_ALIVE_SECONDS} seconds."
            )
