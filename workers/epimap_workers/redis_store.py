"""The job store in Redis. Its operations are in redis_store.lua, and run on Redis's own clock."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from importlib.resources import files
from itertools import chain
from typing import Any, get_args

import redis
from pydantic import TypeAdapter
from redis.backoff import NoBackoff
from redis.retry import Retry

from epimap.analysis.chunks import FORMAT_VERSION, Parts
from epimap_workers.store import (
    SHARED_ATTEMPTS,
    Census,
    Job,
    JobGoneError,
    Lease,
    Quota,
    Status,
    StoreError,
)

_SCRIPT = files("epimap_workers").joinpath("redis_store.lua").read_text("utf-8")
_JOB = TypeAdapter(Job)
_REST_SECONDS = 1.0
_MAKE_ROOM = "Delete some jobs, or raise Redis's maxmemory."
_FULL = f"Redis is full: it has reached its maxmemory. {_MAKE_ROOM}"


class RedisStore:
    """A `Store` that any number of machines can share. It connects when it is first used.

    It never raises `StoreFullError`. Room is promised to a job when it is accepted, so if Redis
    fills all the same, the job is not at fault, and waits a while for room.
    """

    def __init__(self, url: str, keep_seconds: float | None = None, timeout: float = 2.0) -> None:
        """`keep_seconds` is stored with each job that is added, so a worker needs none."""
        self._keep_seconds, self._timeout = keep_seconds, timeout
        self._silent_since: float | None = None
        self._probing = threading.Lock()
        self._redis: Any = redis.Redis.from_url(
            url,
            socket_timeout=timeout,
            socket_connect_timeout=timeout / 2,
            retry=Retry(NoBackoff(), 0),
            protocol=2,
            encoding_errors="replace",
        )
        self._script: Callable[..., Any] = self._redis.register_script(_SCRIPT)

    @contextmanager
    def _asking(self) -> Iterator[None]:
        # Once Redis is silent, callers fail at once, so that those who queued for a thread do not
        # wait twice. After a rest, one at a time finds out whether it is back.
        silence = f"Redis (EPIMAP_REDIS_URL) did not answer within {self._timeout:g} seconds."
        since = self._silent_since
        if since and (time.monotonic() < since + _REST_SECONDS or not self._probing.acquire(False)):
            raise StoreError(silence)
        try:
            yield
            self._silent_since = None
        except redis.TimeoutError as error:
            self._silent_since = time.monotonic()
            raise StoreError(silence) from error
        except redis.RedisError as error:
            self._silent_since = None
            raise StoreError(_explanation(error)) from error
        finally:
            if since:
                self._probing.release()

    def _run(self, operation: str, *arguments: object) -> Any:
        with self._asking():
            return self._script(args=[FORMAT_VERSION, operation, *arguments])

    def add(self, job: Job, request: bytes, quota: Quota) -> Job:
        fields = asdict(job) | {"brief": int(job.brief), "summarised": int(job.summarised)}
        given = [(name, value) for name, value in fields.items() if value is not None]
        given.append(("keep", self._keep_seconds))
        reply = self._run("add", quota.queued_jobs, quota.stored_bytes, request, *chain(*given))
        if reply[0] == b"job":
            return _job(reply[1])
        if reply[0] == b"quota":
            quota.require(job, *reply[1:])
        raise _no_room(reply)

    def job(self, id: str) -> Job | None:
        return _job(found) if (found := self._run("job", id)) else None

    def jobs(self, owner: str, limit: int, offset: int) -> list[Job]:
        return [_job(x) for x in self._run("jobs", owner, offset, offset + limit - 1) if x]

    def request(self, id: str) -> bytes:
        with self._asking():
            return _present(self._redis.get(f"epimap:request:{id}"))

    def part(self, id: str, index: int, name: str) -> bytes:
        with self._asking():
            return _present(self._redis.hget(f"epimap:parts:{id}", f"{index}/{name}"))

    def claim(self, seconds: float, paused: Sequence[str] = ()) -> Lease | None:
        found = self._run("claim", seconds, SHARED_ATTEMPTS, *paused)
        return Lease(found[0].decode(), found[1], found[2]) if found else None

    def renew(self, lease: Lease, seconds: float) -> bool:
        return bool(self._run("renew", lease.job, lease.index, seconds))

    def release(self, lease: Lease) -> None:
        self._run("release", lease.job, lease.index, lease.attempt)

    def put(self, lease: Lease, parts: Parts) -> None:
        self._run("put", lease.job, lease.index, *chain(*parts.items()))

    def end(self, id: str, status: Status, error: str | None = None) -> None:
        self._run("stop", id, status, *([] if error is None else [error]))

    def delete(self, id: str) -> None:
        self._run("delete", id)

    def expire(self) -> None:
        self._run("expire")

    def census(self) -> Census:
        flat, chunks_left = self._run("census")
        counts = {name: int(count) for name, count in _named(flat).items()}
        jobs = {status: counts.get(status, 0) for status in get_args(Status)}
        return Census(jobs, chunks_left, counts.get("bytes", 0))

    def check(self) -> None:
        if refusal := self._run("check"):
            raise _no_room(refusal)

    def close(self) -> None:
        self._redis.close()

    def has_work(self) -> bool:
        """Whether a chunk waits for a runner."""
        return bool(self._run("has_work"))

    def shed(self, seconds: float) -> list[str]:
        """If Redis has been full for this long, fail jobs until it is not. Returns their ids."""
        return [id.decode() for id in self._run("shed", seconds, _FULL)]

    def length(self, queue: str) -> int:
        """How many messages wait in one of the broker's queues."""
        with self._asking():
            return int(self._redis.llen(queue))

    def report(self, worker: str, seconds: float) -> None:
        """Count `worker` as alive for this long."""
        self._run("report", worker, seconds)

    def workers(self) -> list[str]:
        return [name.decode() for name in self._run("workers")]

    def is_durable(self) -> bool:
        """Whether Redis keeps an append-only file."""
        with self._asking():
            return bool(self._redis.info("persistence").get("aof_enabled"))


def _named(flat: Sequence[bytes]) -> dict[str, str]:
    return {
        name.decode(): value.decode() for name, value in zip(flat[::2], flat[1::2], strict=True)
    }


def _job(flat: Sequence[bytes]) -> Job:
    return _JOB.validate_python(_named(flat))


def _present(value: bytes | None) -> bytes:
    if value is None:
        raise JobGoneError.while_read()
    return value


def _no_room(refusal: Sequence[Any]) -> StoreError:
    if refusal[0] == b"evicting":
        return StoreError(
            f"Redis's maxmemory-policy is {refusal[1].decode()}, so it may drop jobs when it "
            "fills. Set it to noeviction."
        )
    _, size, free, most = refusal
    need = f"this job needs {size} bytes, and " if size else ""
    return StoreError(
        f"Redis is too full: {need}there is room for {free} bytes within its maxmemory of {most}. "
        + _MAKE_ROOM
    )


def _explanation(error: redis.RedisError) -> str:
    words = str(error).partition(" script: ")[0].rstrip(".")
    if isinstance(error, redis.AuthenticationError):
        return "Redis refused the user name or password in EPIMAP_REDIS_URL."
    if isinstance(error, redis.OutOfMemoryError):
        return _FULL
    if words.startswith("EPIMAP_FORMAT"):
        return (
            f"The jobs in Redis are in format {words.split()[1]}, and this Epimap reads up to "
            f"format {FORMAT_VERSION}. Upgrade Epimap, or choose another database."
        )
    trouble = "is out of reach" if isinstance(error, redis.ConnectionError) else "failed"
    return f"Redis (EPIMAP_REDIS_URL) {trouble}: {words}."
