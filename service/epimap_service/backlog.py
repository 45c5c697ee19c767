"""The threads that compute while a caller waits, and the bound on the calls that wait for them."""

import asyncio
import threading
from collections import Counter
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from starlette.requests import ClientDisconnect

from epimap.checkpoints import interruptible
from epimap_service.settings import Settings
from epimap_workers.store import QuotaError

_THREADS = 8

T = TypeVar("T")


class Backlog:
    """Use it from the event loop only.

    Each key has threads of its own, so its calls wait only for one another.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # More threads than cores would take the cores, and Python's lock, from the other keys.
        shared = len(settings.api_keys) > 1
        self._each = min(max(settings.threads, 2), _THREADS) if shared else _THREADS
        self._threads: dict[str, ThreadPoolExecutor] = {}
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
        if owner not in self._threads:
            self._threads[owner] = ThreadPoolExecutor(self._each, "epimap-direct")
        unwanted = threading.Event()

        def check() -> None:
            if unwanted.is_set():
                raise ClientDisconnect

        def work() -> T:
            with interruptible(check):
                return compute()

        self._calls[owner] += 1
        answer = asyncio.get_running_loop().run_in_executor(self._threads[owner], work)
        gone = asyncio.ensure_future(hang_up())
        either: list[asyncio.Future[Any]] = [answer, gone]
        try:
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if not answer.done():
                raise ClientDisconnect
            return answer.result()
        finally:
            # Also when the service is stopping, and cancels this.
            unwanted.set()
            answer.cancel()
            gone.cancel()
            self._calls[owner] -= 1

    def close(self) -> None:
        for threads in self._threads.values():
            threads.shutdown(wait=False, cancel_futures=True)
