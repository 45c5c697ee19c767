"""The compiled path: repeat a set of updates on many points at once."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from epimap.kernels.codegen import Function, compiled, lower, register_width
from epimap.kernels.tape import Array, Values
from epimap.models.expression import Expr, ordered, symbol

BLOCK_LANES = 64
_OPERATIONS_BETWEEN_CHECKS = 2 * 10**9

_checkpoint: ContextVar[Callable[[], None]] = ContextVar("checkpoint", default=lambda: None)


@contextmanager
def interruptible(checkpoint: Callable[[], None]) -> Iterator[None]:
    """Call `checkpoint` a few times a second while kernels run; it stops them by raising."""
    token = _checkpoint.set(checkpoint)
    try:
        yield
    finally:
        _checkpoint.reset(token)


class Recurrence:
    """Symbols that all take their new values at once, step after step.

    What depends on no updated symbol is computed once for a point, not once a step.
    """

    def __init__(self, updates: Mapping[str, Expr]) -> None:
        nodes = ordered(updates.values())
        self._read = [node.name for node in nodes if node.op == "symbol"]
        names = dict.fromkeys([*updates, *self._read])
        self._index = {name: row for row, name in enumerate(names)}
        self._inputs = {symbol(name): row for name, row in self._index.items()}
        self._updates = {self._index[name]: update for name, update in updates.items()}
        self._updated = list(updates)

        moving: set[Expr] = set()
        for node in nodes:
            if node.name in updates or not moving.isdisjoint(node.args):
                moving.add(node)
        needed = [arg for node in nodes if node in moving for arg in node.args]
        fixed = dict.fromkeys(x for x in needed if x.args and x not in moving)
        self._hoisted = {node: len(names) + i for i, node in enumerate(fixed)}
        self._operations = sum(_COSTS.get(node.op, 1) for node in moving) + len(updates)
        self._functions: dict[int, tuple[Function, Function]] = {}

    @property
    def operations(self) -> int:
        """Roughly how many instructions a step takes."""
        return self._operations

    def run(self, values: Values, steps: int = 1) -> dict[str, Any]:
        """`values` after `steps`. Each value is a number, or an array with one for each point."""
        return self.trace(values, steps, ())[0]

    def trace(
        self, values: Values, steps: int, names: Sequence[str], every: int = 1
    ) -> tuple[dict[str, Any], Array]:
        """Like `run`, with `names` recorded after each `every` steps as (time, name, point)."""
        # numba takes half a second to import, which requests with no orbit need not pay.
        from epimap.kernels.blocks import iterate

        sizes = {value.size for value in values.values() if isinstance(value, np.ndarray)}
        points = max(sizes - {1}, default=1)
        table = np.zeros((len(self._index), points))
        for name in self._read if steps else self._index.keys() & values.keys():
            table[self._index[name]] = values[name]
        recorded = np.array([self._index[name] for name in names], dtype=np.int64)
        records = np.empty((steps // every if names else 0, len(names), points))

        lanes = 1 if points == 1 else BLOCK_LANES
        block = _aligned(len(self._index) + len(self._hoisted), lanes)
        stretch = _OPERATIONS_BETWEEN_CHECKS // (self._operations * max(points, BLOCK_LANES) + 1)
        stretch = max(stretch // every, 1) * every if names else max(stretch, 1)
        for done in range(0, steps if points else 0, stretch):
            _checkpoint.get()()
            prepare, step = self._compiled(lanes)
            now = min(stretch, steps - done)
            part = records[done // every : (done + now) // every]
            iterate(prepare.address, step.address, table, block, now, recorded, every, part)
        return {**values, **{name: table[self._index[name]] for name in self._updated}}, records

    def _compiled(self, lanes: int) -> tuple[Function, Function]:
        if lanes not in self._functions:
            # A step is one long chain of dependent operations. Several registers' worth of
            # points in flight keep the processor busy, until they crowd each other out.
            narrow = min(lanes, register_width())
            wide = min(lanes, narrow * (2 if self._operations < 1000 else 1))
            hoisted = {row: node for node, row in self._hoisted.items()}
            rows = self._inputs | self._hoisted
            self._functions[lanes] = (
                compiled(lower(hoisted, self._inputs, width=narrow, stride=lanes)),
                compiled(lower(self._updates, rows, width=wide, stride=lanes)),
            )
        return self._functions[lanes]


_COSTS = {"pow": 100, "exp": 25, "expm1": 25, "log": 35, "div": 8, "sqrt": 12}


def _aligned(rows: int, lanes: int) -> Array:
    """A block that starts on a cache line, so that no vector load spans two."""
    space = np.zeros(rows * lanes + 8)
    skip = -space.ctypes.data % 64 // 8 if lanes > 1 else 0
    return space[skip : skip + rows * lanes].reshape(rows, lanes)


def warm_up() -> None:
    """Compile the block kernel now, so that the first request does not wait a second for it."""
    Recurrence({"x": symbol("x") + 1}).run({"x": 0.0})
