"""Celery's messages, and when they are sent.

A message names no job. It calls an idle process to lease chunks until there are none, so one that
is lost, late or delivered twice does no harm, and a small job never waits behind a large one's
messages. The queue holds only a few. A process that is called and finds a chunk refills it, and so
does every service and worker once a second while the store has work.
"""

import logging
import os
import socket
import threading
from typing import Any

from celery import Celery
from kombu.exceptions import KombuError
from redis import RedisError
from redis.connection import parse_url

from epimap_workers.redis_store import RedisStore
from epimap_workers.runner import PATIENCE, surviving
from epimap_workers.store import StoreError

TASK = "epimap.run_next"
QUEUE = "epimap:calls"
TICK_SECONDS = 1.0
_QUEUED = 2
"""More than one, so that the number of busy processes doubles until all are busy."""
_KEEPALIVE = {
    getattr(socket, name): value
    for name, value in {"TCP_KEEPIDLE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}.items()
    if hasattr(socket, name)
}
"""A worker that waits for a message sends nothing, so only these show that Redis's host is gone."""

log = logging.getLogger(__name__)


def celery_app(url: str) -> Celery:
    # Celery would let these override the settings below, and send our password to another broker.
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        del os.environ[name]
    place: dict[str, Any] = parse_url(url)  # type: ignore[no-untyped-call]
    secure = {name: value for name, value in place.items() if name.startswith("ssl_")}
    app = Celery("epimap", set_as_current=False)
    app.conf.update(
        # Celery logs the address, so the password is kept apart.
        broker_url=_address(place),
        broker_user=place.get("username"),
        broker_password=place.get("password"),
        # kombu would otherwise accept any certificate.
        broker_use_ssl=url.startswith("rediss:") and {"ssl_cert_reqs": "required", **secure},
        broker_transport_options={
            # The store's leases bring work back, so kombu need not keep what it has delivered.
            "ack_emulation": False,
            "socket_timeout": 5,
            "socket_connect_timeout": 2,
            "socket_keepalive": True,
            "socket_keepalive_options": _KEEPALIVE,
        },
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        accept_content=["json"],
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
        worker_prefetch_multiplier=1,
        worker_enable_prefetch_count_reduction=False,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=True,
    )
    return app


def _address(place: dict[str, Any]) -> str:
    host = f"[{place['host']}]" if ":" in place["host"] else place["host"]
    return f"redis://{host}:{place.get('port', 6379)}/{place.get('db', 0)}"


def call_workers(app: Celery, store: RedisStore) -> None:
    """Refill the queue. If that fails, it is done again within a tick."""
    with surviving():
        try:
            for _ in range(_QUEUED - store.length(QUEUE)):
                app.send_task(TASK, ignore_result=True)
        except (KombuError, RedisError, OSError) as error:
            raise StoreError(f"The workers could not be called: {error}") from error


def tick(app: Celery, store: RedisStore) -> None:
    with surviving():
        store.expire()
        for id in store.shed(PATIENCE * TICK_SECONDS):
            log.error("The job failed, since Redis has stayed full.", extra={"job_id": id})
        if store.has_work():
            call_workers(app, store)


class Dispatcher:
    """The service's side. It has its own thread, so that no request waits for the broker."""

    def __init__(self, url: str, store: RedisStore) -> None:
        self._app, self._store = celery_app(url), store
        self._called, self._stopping = threading.Event(), False
        self._thread = threading.Thread(target=self._run, name="epimap-dispatch", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._called.set()

    def stop(self) -> None:
        self._stopping = True
        self.wake()
        self._thread.join(TICK_SECONDS)

    def _run(self) -> None:
        with surviving():
            if not self._store.is_durable():
                log.warning("Redis has appendonly off, so it loses jobs when it is killed.")
        while not self._stopping:
            self._called.clear()
            tick(self._app, self._store)
            self._called.wait(TICK_SECONDS)
