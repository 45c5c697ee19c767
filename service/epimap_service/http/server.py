"""uvicorn, as the service runs it."""

import asyncio
from typing import Any

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

_GRACE_SECONDS = 3
_LONGEST_HEAD = 2**14


class _EitherParser(asyncio.Protocol):
    """httptools is the faster, but drops the body of a request that offers an upgrade to HTTP/2.

    Java's client offers one by default.
    """

    def __init__(self, **options: Any) -> None:
        self._options = options

    def connection_made(self, transport: Any) -> None:
        self._transport = transport

    def data_received(self, data: bytes) -> None:
        upgrades = b"\nupgrade:" in data[:_LONGEST_HEAD].lower()
        parser = (H11Protocol if upgrades else HttpToolsProtocol)(**self._options)
        self._transport.set_protocol(parser)
        parser.connection_made(self._transport)
        parser.data_received(data)


def serve(app: ASGIApp, host: str, port: int) -> None:
    uvicorn.run(
        app,
        host=host,
        port=port,
        http=_EitherParser,
        # Or uvicorn reads WEB_CONCURRENCY, which hosting platforms set.
        workers=1,
        timeout_graceful_shutdown=_GRACE_SECONDS,
        log_config=None,
        access_log=False,
    )
