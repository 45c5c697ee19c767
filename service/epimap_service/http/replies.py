"""Results as HTTP replies, in the form that was asked for."""

import math
from collections.abc import Iterator
from itertools import chain
from typing import Any

from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from epimap.errors import FormatError
from epimap.forms import MEDIA_TYPES, PICTURES, encode, forms_of, require_form
from epimap.models.model import Model
from epimap.reading.wording import listed, shown
from epimap_service.http.queries import Form

_SEND_BYTES = 2**20
_PLAIN = Form()


def chosen_form(request: Request, asked: Form, kind: type) -> str:
    """`?format=`, else the best that Accept allows."""
    if asked.format is not None:
        require_form(kind, form := asked.format.strip().lower(), asked.plot, asked)
        return form
    accept = request.headers.get("accept", "").strip() or "*/*"
    weights = dict(map(_weighted, accept.lower().split(",")))
    if "application/octet-stream" in weights:
        weights.setdefault(MEDIA_TYPES["npz"], weights["application/octet-stream"])

    def rank(form: str) -> tuple[float, int]:
        media = MEDIA_TYPES[form]
        patterns = (media, media.partition("/")[0] + "/*", "*/*")
        return next(((weights[p], -i) for i, p in enumerate(patterns) if p in weights), (0, 0))

    drawn = asked.plot or asked.options
    forms = [form for form in forms_of(kind) if form in PICTURES or not drawn] or ["json"]
    require_form(kind, best := max(forms, key=rank), asked.plot, asked)
    if rank(best)[0] <= 0:
        offered = listed([MEDIA_TYPES[form] for form in forms], "or")
        raise FormatError(f"This result does not come as {shown(accept)}. Accept {offered}.")
    return best


def _weighted(item: str) -> tuple[str, float]:
    media, *options = (part.strip() for part in item.split(";"))
    try:
        weight = next((float(option[2:]) for option in options if option.startswith("q=")), 1.0)
    except ValueError:
        weight = 1.0
    return media, weight if math.isfinite(weight) else 1.0


def reply(
    result: Any, form: str, name: str, asked: Form = _PLAIN, model: Model | None = None
) -> Response:
    """Call this off the event loop. A large result is encoded as it is sent."""
    headers = {"Vary": "Accept"}
    if form != "json":
        shown_as = "inline" if form in PICTURES else "attachment"
        headers["Content-Disposition"] = f'{shown_as}; filename="{name}.{form}"'
    if codes := dict.fromkeys(each.code for each in getattr(result, "warnings", ())):
        # A table has no place for warnings.
        headers["Epimap-Warnings"] = ", ".join(codes)
    pieces = _gathered(encode(result, form, asked.plot, model, asked))
    first = next(pieces)
    if len(first) < _SEND_BYTES:
        return Response(first, headers=headers, media_type=MEDIA_TYPES[form])
    return StreamingResponse(chain([first], pieces), headers=headers, media_type=MEDIA_TYPES[form])


def _gathered(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """The same bytes, in pieces of which only the last is under `_SEND_BYTES`."""
    gathered, size = [], 0
    for piece in pieces:
        gathered.append(piece)
        size += len(piece)
        if size >= _SEND_BYTES:
            yield b"".join(gathered)
            gathered, size = [], 0
    yield b"".join(gathered)
