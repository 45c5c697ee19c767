"""ASGI middleware that gives each request an id, a line in the log and a count."""

import asyncio
import logging
import re
import secrets
import time
from http import HTTPMethod

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from epimap_service.http.problems import problem
from epimap_service.logs import request_id
from epimap_service.metrics import Metrics

_USABLE_ID = re.compile(rb"[\w.:-]{1,64}")
_METHODS = {method.value for method in HTTPMethod}

log = logging.getLogger(__name__)


class Tracing:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, status = time.perf_counter(), 0
        given = dict(scope["headers"]).get(b"x-request-id", b"")
        id = given if _USABLE_ID.fullmatch(given) else secrets.token_hex(8).encode()
        # Not reset: each request has its own context, and the server logs a failure after this.
        request_id.set(id.decode())

        async def labelled(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (b"x-request-id", id)]
            await send(message)

        try:
            await self._app(scope, receive, labelled)
        except asyncio.CancelledError:
            # The server cancels what is left when it stops, and would answer 500.
            if status:
                raise
            await problem(503, "The service is stopping. Ask again.")(scope, receive, labelled)
        finally:
            self._record(scope, status, time.perf_counter() - began)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        # Labels come from fixed sets, so that no caller can make the metrics grow.
        method = scope["method"] if scope["method"] in _METHODS else "other"
        self._metrics.count(method, getattr(scope.get("route"), "path", "other"), status, seconds)
        about = {
            "method": method,
            "path": scope["path"][:200],
            "status": status,
            "seconds": round(seconds, 4),
            "job_id": scope.get("job_id"),
        }
        log.info("Request", extra=about)
