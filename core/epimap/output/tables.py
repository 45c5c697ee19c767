"""The pieces that a result's CSV table is made of. Null is an empty cell."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimap.output.json_form import PIECE, dumps


def csv_lines(rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [str(cell).lower() if isinstance(cell, bool) else cell for cell in row] for row in rows
    )
    return text.getvalue().encode()


def csv_numbers(columns: Sequence[NDArray[Any]]) -> bytes:
    """Rows of numbers. orjson writes the shortest exact digits, and far faster than `csv`."""
    text = dumps(np.column_stack(columns).astype(float, order="C"))[2:-2] + b"\n"
    text = text.replace(b"],[", b"\n").replace(b"null", b"")
    return text.replace(b".0,", b",").replace(b".0\n", b"\n")


def csv_header(names: Sequence[str]) -> list[str]:
    """A header in which a user's name that is taken already, such as t, gains an underscore."""
    header: dict[str, None] = {}
    for name in names:
        while name in header:
            name += "_"
        header[name] = None
    return list(header)


def csv_records(*groups: Iterable[dict[str, Any]]) -> Iterator[bytes]:
    """A group's records have the same keys. A key that starts with a colon is a user's name."""
    rests = [iter(group) for group in groups]
    begun = [(first, rest) for rest in rests for first in islice(rest, 1)]
    keys = list(dict.fromkeys(key for first, _ in begun for key in first))
    ours = [key for key in keys if not key.startswith(":")]
    theirs = [key for key in keys if key.startswith(":")]
    names = dict(zip(ours + theirs, csv_header(ours + [key[1:] for key in theirs]), strict=True))
    yield csv_lines([[names[key] for key in keys]])
    rows = (list(map(x.get, keys)) for first, rest in begun for x in chain([first], rest))
    while piece := csv_lines(islice(rows, max(PIECE // len(keys), 1))):
        yield piece


def users_columns(state: Mapping[str, float | None]) -> dict[str, Any]:
    return {f":{name}": value for name, value in state.items()}


def csv_by_step(t: NDArray[Any], series: dict[str, NDArray[Any]]) -> Iterator[bytes]:
    columns = [t, *series.values()]
    yield csv_lines([csv_header(["t", *series])])
    rows = max(PIECE // len(columns), 1)
    for first in range(0, t.size, rows):
        yield csv_numbers([column[first : first + rows] for column in columns])


def spectrum_columns(each: Any) -> dict[str, Any]:
    """Of an equilibrium or a cycle."""
    record: dict[str, Any] = {"stability": each.stability, "spectral_radius": each.spectral_radius}
    record["continuum"] = each.continuum
    for number, value in enumerate(each.eigenvalues, 1):
        record |= {f"eigenvalue_{number}_re": value.re, f"eigenvalue_{number}_im": value.im}
    return record
