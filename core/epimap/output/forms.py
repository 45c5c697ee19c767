"""Which forms a result comes in."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from epimap.errors import FormatError
from epimap.output.csv_form import TABLES
from epimap.output.json_form import as_json
from epimap.output.npz_form import as_npz
from epimap.reading.wording import listed, shown

MEDIA_TYPES = {"json": "application/json", "csv": "text/csv", "npz": "application/x-npz"}


def forms_of(kind: type) -> list[str]:
    return ["json", "csv", "npz"] if kind in TABLES else ["json"]


def require_form(kind: type, form: str) -> None:
    if form not in forms_of(kind):
        choices = listed(forms_of(kind), "or")
        raise FormatError(f"This result does not come as {shown(form)}. Ask for {choices}.")


def encode(result: Any, form: str) -> Iterator[bytes]:
    require_form(type(result), form)
    if form == "csv":
        return TABLES[type(result)](result)
    return as_npz(result) if form == "npz" else as_json(result)


def form_of(path: str | os.PathLike[str]) -> str:
    return Path(path).suffix.removeprefix(".").lower()


def save(result: object, path: str | os.PathLike[str]) -> None:
    """Write a result in the form that the file's ending names: .json, .csv or .npz.

    A file that is already there is replaced only once the new one is whole.
    """
    pieces, target = encode(result, form_of(path)), Path(path)
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.writelines(pieces)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
