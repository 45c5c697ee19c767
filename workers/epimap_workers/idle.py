"""Giving memory back to the system when a process has nothing to do."""

import ctypes
import gc
import sys
import threading
import time
from collections.abc import Callable

from epimap.caches import forget
from epimap.symbolic.expression import live_nodes

_QUIET_SECONDS, _QUIET_SHARE = 2.0, 0.05
_M_ARENA_MAX = -8
_FEW_NODES = 20_000
"""Enough for the catalogue's models and many small ones, whose next call should be quick."""


def release_when_idle() -> None:
    """From now on. Call it before the process starts other threads."""
    library = ctypes.CDLL(None) if sys.platform == "linux" else None
    # glibc keeps what is freed until it is trimmed, and only its first arena trims fully.
    if library and (trim := getattr(library, "malloc_trim", None)):
        library.mallopt(_M_ARENA_MAX, 1)
    else:
        trim = None
    threading.Thread(target=_watch, args=(trim,), name="epimap-idle", daemon=True).start()


def _watch(trim: Callable[[int], object] | None) -> None:
    was_busy = False
    while True:
        began = time.process_time()
        time.sleep(_QUIET_SECONDS)
        busy = time.process_time() - began > _QUIET_SHARE * _QUIET_SECONDS
        if was_busy and not busy:
            if live_nodes() > _FEW_NODES:
                forget()
            gc.collect()
            if trim:
                trim(0)
        was_busy = busy
