"""A result's picture, in memory."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypedDict

import httpx

from epimap_client.connection import Call, Connection
from epimap_client.errors import EpimapError


class PictureOptions(TypedDict, total=False):
    """A picture's size in inches, its pixels an inch, its text, and a logarithmic vertical axis."""

    width: float | None
    height: float | None
    dpi: int | None
    title: str | None
    xlabel: str | None
    ylabel: str | None
    log: bool | None


class Picture(bytes):
    """The bytes of a PNG, which a notebook displays."""

    def __repr__(self) -> str:
        return f"<Picture: a PNG of {len(self):,} bytes>"

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return bytes(self), {"width": 700}


def fetch_picture(
    connection: Connection, call: Call, query: Mapping[str, object], until: float | None = None
) -> Picture:
    call = replace(call, query={"format": "png", **query})
    found = connection.ask(call, httpx.Response.read, until)
    if not found.startswith(b"\x89PNG"):
        raise EpimapError(f"The result of {call.path} has no picture.")
    return Picture(found)
