"""Which direct calls take less time than handing them to a thread would.

Those are answered on the event loop: a slider's trajectory whose code is compiled already, and
thresholds that need no orbit.
"""

from collections.abc import Callable
from typing import Any

from starlette.responses import Response

from epimap.checkpoints import before_compiling, interruptible
from epimap.reading.document import Document

LONGEST_INPUT = 1024
_MOST_STEPS = 500
_PLAIN_OPTIONS = {"family", "recruitment", "incidence", "escape", "system", "parameters"}


class _NeedsThreadError(Exception):
    pass


def _refuse() -> None:
    raise _NeedsThreadError


def _few(steps: Any) -> bool:
    return isinstance(steps, int) and steps <= _MOST_STEPS


def at_once(analysis: str, document: Document, compute: Callable[[], Response]) -> Response | None:
    """The answer to a small request about one strain of `sis`; None for any other."""
    data = document.data
    model = data.get("model") if isinstance(data, dict) else None
    if not isinstance(model, dict) or model.get("family", "sis") != "sis":
        return None
    if not model.keys() <= _PLAIN_OPTIONS or "scenarios" in data:
        return None
    if isinstance(outputs := data.get("outputs"), list) and "Rt" in outputs:
        return None
    if analysis == "simulate" and _few(data.get("steps")) and _few(data.get("transient", 0)):
        guard = before_compiling(_refuse)
    elif analysis == "thresholds":
        guard = interruptible(_refuse)
    else:
        return None
    try:
        with guard:
            return compute()
    except _NeedsThreadError:
        return None
