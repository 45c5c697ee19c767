"""Serving under a proxy's prefix, and to the pages of other sites."""

from starlette.middleware.cors import CORSMiddleware
from starlette.routing import Router
from starlette.types import ASGIApp, Receive, Scope, Send

from epimap_service.http.methods import METHODS, methods_of
from epimap_service.settings import Settings

_EXPOSED = ("Content-Disposition", "Epimap-Warnings", "Location", "Retry-After", "X-Request-ID")


class Prefix:
    """ASGI middleware that takes a path with the prefix or without, as proxies send either."""

    def __init__(self, app: ASGIApp, router: Router, prefix: str) -> None:
        self._app, self._router, self._prefix = app, router, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._prefix and scope["type"] == "http":
            path, scope["root_path"] = scope["path"], self._prefix
            # The prefix may be spelt like one of the routes, as /models is.
            if not f"{path}/".startswith(f"{self._prefix}/") or methods_of(self._router, path):
                scope["path"] = self._prefix + path
        await self._app(scope, receive, send)


def with_cors(app: ASGIApp, settings: Settings) -> ASGIApp:
    if not settings.cors_origins:
        return app
    return CORSMiddleware(
        app, settings.cors_origins, METHODS, allow_headers=["*"], expose_headers=_EXPOSED
    )
