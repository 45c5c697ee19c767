"""Which methods a path takes, and HEAD for every path that takes GET."""

import anyio
from starlette.routing import Match, Mount, Router
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_ROUTED = ("GET", "POST", "DELETE")
METHODS = (*_ROUTED, "HEAD")


def methods_of(router: Router, path: str) -> list[str]:
    """Empty where there is no such route. `path` has no proxy's prefix."""
    found = set()
    for route in router.routes:
        for method in ["GET"] if isinstance(route, Mount) else _ROUTED:
            if route.matches({"type": "http", "path": path, "method": method})[0] is Match.FULL:
                found.add(method)
    return sorted(found | ({"HEAD"} if "GET" in found else set()))


def route_path(scope: Scope) -> str:
    """A request's path without the proxy's prefix."""
    path: str = scope["path"]
    return path.removeprefix(scope.get("app_root_path", scope.get("root_path", "")))


class Head:
    """ASGI middleware that answers HEAD with the headers of a GET, and makes no more of a body."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "HEAD":
            await self._app(scope, receive, send)
            return
        # A copy, because the server reads its own to know that no body is due.
        as_get = {**scope, "method": "GET"}

        async def headers_only(message: Message) -> None:
            if message["type"] == "http.response.start":
                await send(message)
                await send({"type": "http.response.body"})
                rest.cancel()

        with anyio.CancelScope() as rest:
            await self._app(as_get, receive, headers_only)
        scope.update(as_get, method="HEAD")
