"""Ready requests, one to a file in this folder. A file's number is its place in the list."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Example:
    """A request that `epimap run` takes as it is."""

    name: str
    """Its name in `/examples/{name}`."""
    title: str
    """What it shows, in a line."""
    source: str
    """The paper and figure that it comes from."""
    note: str
    """What the picture shows, the values that we chose, and where the source is wrong."""
    method: str
    """The HTTP method."""
    path: str
    """The route to send it to."""
    body: dict[str, Any]
    """The request."""
    plot: str | None
    """What to send as `?plot=`. Null where the default is the one."""


_FILES = sorted(Path(__file__).parent.glob("*.json"))
EXAMPLES = {x.name: x for x in (Example(**json.loads(file.read_bytes())) for file in _FILES)}
