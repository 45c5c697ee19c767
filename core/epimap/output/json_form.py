"""Results as JSON, a piece at a time. What is not finite is null."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from epimap.output.arrays import Grid, Reader
from epimap.output.tree import Path, branches

PIECE = 2**16
"""Numbers encoded at once: few enough that other threads wait only milliseconds."""

_WHOLE_MEASURES = {("measures", "period"), ("measures", "basin"), ("measures", "time_of_max")}


def dumps(value: Any) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def _retyped(piece: bytes, path: Path) -> bytes:
    """Whole numbers and truth values are kept as doubles only so that they can be NaN."""
    if path[:2] == ("measures", "persists"):
        return piece.replace(b"1.0", b"true").replace(b"0.0", b"false")
    return piece.replace(b".0", b"") if path[:2] in _WHOLE_MEASURES else piece


def as_json(node: Any, path: Path = ()) -> Iterator[bytes]:
    if isinstance(node, Grid | np.ndarray):
        for piece in _nested(Reader(node), node.shape):
            yield _retyped(piece, path)
    elif not _holds_array(node):
        yield dumps(node)
    else:
        listed = isinstance(node, list)
        for position, (key, child) in enumerate((branches(node) or {}).items()):
            opening = b"," if position else b"[" if listed else b"{"
            yield opening if listed else opening + dumps(key) + b":"
            yield from as_json(child, (*path, key))
        yield b"]" if listed else b"}"


def _holds_array(node: Any) -> bool:
    if isinstance(node, float | str | int | None):
        return False
    children = branches(node)
    return children is None or any(map(_holds_array, children.values()))


def _nested(reader: Reader, shape: tuple[int, ...]) -> Iterator[bytes]:
    row = math.prod(shape[1:])
    rows = max(PIECE // max(row, 1), 1)
    yield b"["
    for first in range(0, shape[0], rows):
        if first:
            yield b","
        if row > PIECE:
            yield from _nested(reader, shape[1:])
        else:
            count = min(rows, shape[0] - first)
            yield dumps(reader.take(count * row).reshape(count, *shape[1:]))[1:-1]
    yield b"]"
