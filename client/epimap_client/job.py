"""A job on the service."""

import math
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self, Unpack
from urllib.parse import quote

import httpx

from epimap_client.connection import Call, Connection, is_passing
from epimap_client.errors import EpimapError, JobError, ServiceError
from epimap_client.files import Target, download, form_of
from epimap_client.picture import PictureOptions
from epimap_client.progress import ProgressBar
from epimap_client.record import Record, parse
from epimap_client.result import Result

_ACTIVE = ("accepted", "running")
_REDRAW_SECONDS = 0.5
_MARGIN_SECONDS = 10.0
_POLL_SECONDS = 20.0
"""Under the idle limits of common proxies."""


def job_path(id: str, rest: str = "") -> str:
    return f"/jobs/{quote(id, safe='')}{rest}"


def status_call(id: str, wait: float | None, margin: float) -> Call:
    return Call("GET", job_path(id), {"wait": wait}, silence=min(max(0, wait or 0), 600) + margin)


def cancel_call(id: str) -> Call:
    return Call("POST", job_path(id, "/cancel"))


def fetch_result(connection: Connection, id: str) -> Result:
    call = Call("GET", job_path(id, "/result"))
    return Result(connection.record(call), (connection, call))


def follow(connection: Connection, id: str) -> Iterator[Record]:
    """The job each time that it changes, through any break in the stream, until it ends."""
    last = None
    for attempt in connection.attempts(math.inf):
        with attempt, connection.stream(Call("GET", job_path(id, "/events"))) as reply:
            for line in reply.iter_lines():
                if line == "event: error":
                    # Asking again tells a deleted job from a store that is away.
                    break
                if line.startswith("data:") and (job := parse(line[5:])) != last:
                    yield (last := job)
                    if job.status not in _ACTIVE:
                        return
            raise httpx.ReadError("the stream ended before the job did")


def delete(connection: Connection, id: str) -> None:
    for number, attempt in enumerate(connection.attempts()):
        try:
            with attempt, connection.stream(Call("DELETE", job_path(id))):
                return
        except ServiceError as error:
            # An earlier try may have worked, and lost only its reply.
            if number and error.status == 404:
                return
            raise


class Job(Record):
    """A job's fields as they were when the service last told them, and what can be done with it.

    `timeout` is in seconds. When it passes, `TimeoutError` is raised and the job goes on.
    """

    id: str
    status: str
    error: str | None

    def __init__(
        self, fields: Mapping[str, Any], connection: Connection, progress: bool | None
    ) -> None:
        super().__init__(fields)
        self._connection, self._progress = connection, progress

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("A job cannot be pickled or copied. Keep its id, and use client.job(id).")

    def refresh(self) -> Self:
        """Read the job's fields again."""
        self.update(self._connection.record(Call("GET", job_path(self.id))))
        return self

    def wait(self, timeout: float | None = None) -> Self:
        """Wait until the job ends, however it ends, and however long the service is away."""
        deadline = math.inf if timeout is None else time.monotonic() + timeout
        with ProgressBar(self._progress) as bar:
            while self.status in _ACTIVE:
                bar.show(self)
                left = max(deadline - time.monotonic(), 0)
                held = min(_REDRAW_SECONDS if bar.visible else _POLL_SECONDS, left)
                self._poll(round(held, 3), deadline)
                bar.show(self)
                if self.status in _ACTIVE and time.monotonic() >= deadline:
                    raise TimeoutError(f"Job {self.id} is still {self.status} after {timeout} s.")
        return self

    def _poll(self, held: float, deadline: float) -> None:
        # A short margin, so that a silent service does not hold the caller long past the deadline.
        call = status_call(self.id, held, min(self._connection.timeout, _MARGIN_SECONDS))
        try:
            self.update(self._connection.record(call, deadline))
        except EpimapError as error:
            if not is_passing(error):
                raise
            raise TimeoutError(f"Job {self.id} could not be followed in time. {error}") from error

    def result(self, timeout: float | None = None) -> Result:
        """Wait for the result. Raises `JobError` if the job failed or was cancelled."""
        return fetch_result(self._connection, self._succeeded(timeout))

    def save(
        self,
        path: Target,
        *,
        plot: str | None = None,
        timeout: float | None = None,
        **options: Unpack[PictureOptions],
    ) -> Path:
        """Like `result().save(path)`, but the result is never held in memory."""
        form_of(path)
        call = Call("GET", job_path(self._succeeded(timeout), "/result"))
        return download(self._connection, call, path, {"plot": plot, **options})

    def _succeeded(self, timeout: float | None) -> str:
        if self.wait(timeout).status != "successful":
            raise JobError(self.id, self.status, self.error or "It was cancelled.")
        return self.id

    def cancel(self) -> Self:
        """Stop the job. One that has ended stays as it is."""
        self.update(self._connection.record(cancel_call(self.id)))
        return self

    def delete(self) -> None:
        """Stop the job, and drop it and its result from the service."""
        delete(self._connection, self.id)
