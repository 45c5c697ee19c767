"""A result's picture, in memory."""

from dataclasses import replace

import httpx

from epimap_client.connection import Call, Connection
from epimap_client.errors import EpimapError


class Picture(bytes):
    """The bytes of a PNG, which a notebook displays."""

    def __repr__(self) -> str:
        return f"<Picture: a PNG of {len(self):,} bytes>"

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return bytes(self), {"width": 700}


def fetch_picture(
    connection: Connection, call: Call, plot: str | None, until: float | None = None
) -> Picture:
    call = replace(call, query={"format": "png", "plot": plot})
    found = connection.ask(call, httpx.Response.read, until)
    if not found.startswith(b"\x89PNG"):
        raise EpimapError(f"The result of {call.path} has no picture.")
    return Picture(found)
