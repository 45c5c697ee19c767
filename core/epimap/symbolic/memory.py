"""Keeping the caches small. They count models, and one model can be a thousand times another."""

import gc

from epimap.caches import forget
from epimap.symbolic.expression import live_nodes

_MOST_NODES = 150_000
"""With the tapes and the code that are made of them, some 100 MiB."""

_in_use = 0
"""The nodes that were left when the caches were last emptied."""


def make_room() -> None:
    """Empty the caches if they hold too many expressions."""
    global _in_use
    _in_use = min(_in_use, live_nodes())
    if live_nodes() > _in_use + _MOST_NODES:
        forget()
        # A typed map and its reading refer to each other, so only a collection frees them.
        gc.collect()
        _in_use = live_nodes()
