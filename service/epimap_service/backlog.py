"""The threads that compute while a caller waits, and the bound on the calls that wait for them."""

import asyncio
import threading
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

from starlette.requests import ClientDisconnect

from epimap.checkpoints import interruptible
from epimap.processors import give_way
from epimap_service.settings import Settings
from epimap_workers.store import QuotaError

_THREADS = 8
_SMALL_SECONDS = 0.25
"""A call that takes longer than this gives way to newer ones."""

T = TypeVar("T")


class Backlog:
    """Use it from the event loop only.

    Each key has threads of its own, so its calls wait only for one another.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # More threads than cores would take the cores, and Python's lock, from the other keys.
        shared = len(settings.api_keys) > 1
        each = min(max(settings.threads, 2), _THREADS) if shared else _THREADS
        self._threads = defaultdict[str, asyncio.Semaphore](lambda: asyncio.Semaphore(each))
        self._calls: Counter[str] = Counter()

    @property
    def size(self) -> int:
        return self._calls.total()

    def admit(self, owner: str) -> None:
        if self._calls[owner] >= self._settings.max_backlog:
            raise QuotaError(
                f"{self._calls[owner]} direct calls are waiting or running; "
                f"{self._settings.describe('max_backlog')}. Send fewer at once, or use a sweep."
            )

    async def run(
        self, owner: str, compute: Callable[[], T], hang_up: Callable[[], Awaitable[None]]
    ) -> T:
        """`compute` is stopped if `hang_up` returns first."""
        self._calls[owner] += 1
        answer = asyncio.ensure_future(_on_a_thread(compute, self._threads[owner]))
        gone = asyncio.ensure_future(hang_up())
        try:
            await asyncio.wait([answer, gone], return_when=asyncio.FIRST_COMPLETED)
            if not answer.done():
                raise ClientDisconnect
            return answer.result()
        finally:
            # Also when the service is stopping, and cancels this.
            answer.cancel()
            gone.cancel()
            self._calls[owner] -= 1


async def _on_a_thread(compute: Callable[[], T], free: asyncio.Semaphore) -> T:
    """On a new one, because a thread that has given way cannot get its priority back."""
    loop, unwanted, answer = asyncio.get_running_loop(), threading.Event(), Future[T]()
    answer.set_running_or_notify_cancel()

    def check() -> None:
        if unwanted.is_set():
            raise ClientDisconnect

    def work() -> None:
        try:
            with interruptible(check):
                answer.set_result(compute())
        except BaseException as error:
            answer.set_exception(error)
        with suppress(RuntimeError):  # The loop has closed.
            loop.call_soon_threadsafe(free.release)

    await free.acquire()
    thread = threading.Thread(target=work, name="epimap-direct")
    try:
        thread.start()
    except RuntimeError:
        free.release()
        raise
    slow = loop.call_later(_SMALL_SECONDS, give_way, thread.native_id or 0)
    try:
        return await asyncio.wrap_future(answer)
    finally:
        unwanted.set()
        slow.cancel()
