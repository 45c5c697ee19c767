"""Which forms a result comes in."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from epimap.analyses import ANALYSES
from epimap.analysis.request import ModelRequest
from epimap.errors import FormatError
from epimap.limits import Limits
from epimap.models.model import Model
from epimap.output.json_form import as_json
from epimap.output.npz_form import as_npz
from epimap.reading.document import Document
from epimap.reading.wording import listed, shown

PICTURES = {"png": "image/png", "svg": "image/svg+xml"}
MEDIA_TYPES = {"json": "application/json", "csv": "text/csv", "npz": "application/x-npz"} | PICTURES

_BY_RESULT = {analysis.result: analysis for analysis in ANALYSES.values()}


def forms_of(kind: type) -> list[str]:
    if (analysis := _BY_RESULT.get(kind)) is None:
        return ["json"]
    return ["json", *["csv", "npz"] * analysis.table, *[*PICTURES] * analysis.plots]


def _from_folder(result: Any, name: str) -> Any:
    # Loaded on first use, since matplotlib takes half a second that nothing else should wait for.
    return resolve_name(f"epimap.analysis.{_BY_RESULT[type(result)].name}.{name}")


def require_form(kind: type, form: str, plot: str | None = None) -> None:
    if form not in forms_of(kind):
        choices = listed(forms_of(kind), "or")
        raise FormatError(f"This result does not come as {shown(form)}. Ask for {choices}.")
    if plot and form not in PICTURES:
        if "png" in forms_of(kind):
            raise FormatError(f"A plot does not come as {form}. Ask for png or svg.")
        raise FormatError("This result has no picture. Leave out plot.")


def encode(
    result: Any, form: str, plot: str | None = None, model: Model | None = None
) -> Iterator[bytes]:
    """`model` is the one that gave the result. Only a cobweb needs it."""
    require_form(type(result), form, plot)
    if form in PICTURES:
        from epimap.output.plots.choice import picture

        with np.errstate(all="ignore"):
            plots = _from_folder(result, "plots:plots")(result, model)
            return iter([picture(plots, plot, result.warnings, form)])
    if form == "csv":
        pieces: Iterator[bytes] = _from_folder(result, "result:table")(result)
        return pieces
    return as_npz(result) if form == "npz" else as_json(result)


def form_of(path: str | os.PathLike[str]) -> str:
    return Path(path).suffix.removeprefix(".").lower()


def save(
    result: object,
    path: str | os.PathLike[str],
    *,
    plot: str | None = None,
    model: Mapping[str, Any] | None = None,
    initial: Mapping[str, float] | None = None,
) -> None:
    """Write a result in the form that the file's ending names: .json, .csv, .npz, .png or .svg.

    `plot` picks the picture. A cobweb draws the map itself, so it needs the `model` that gave the
    result, and `initial` where that sets the map, as in a closed `limiting` system.
    A file that is already there is replaced only once the new one is whole.
    """
    fields = Document({"model": model, "initial": initial})
    built = None if model is None else ModelRequest.read(fields, Limits.current()).built
    write(encode(result, form_of(path), plot, built), Path(path))


def write(pieces: Iterable[bytes], target: Path) -> None:
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.writelines(pieces)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
