"""The threads that compute direct calls, and the bound on the calls that wait for them."""

import asyncio
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from epimap_service.settings import Settings
from epimap_workers.store import QuotaError

_THREADS = 8

T = TypeVar("T")


class Backlog:
    """Apart from the threads that answer about jobs. Use it from the event loop only."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._threads = ThreadPoolExecutor(_THREADS, "epimap-direct")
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

    async def run(self, owner: str, compute: Callable[[], T]) -> T:
        """For a call that has just been admitted."""
        self._calls[owner] += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, compute)
        finally:
            self._calls[owner] -= 1

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
