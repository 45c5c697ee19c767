"""Who may call: API keys, and the addresses and names that may be served without them."""

import hashlib
import ipaddress
import re
import socket

from starlette.requests import Request
from starlette.types import ASGIApp, Receive, Scope, Send

from epimap.errors import EpimapError
from epimap.reading.wording import shown
from epimap_service.http.methods import route_path
from epimap_service.http.problems import problem
from epimap_service.settings import Settings

_PUBLIC = {"", "/docs", "/openapi.json", "/health", "/ready", "/models", "/examples"}
_PUBLIC_FOLDERS = ("/docs/", "/examples/", "/static/")


def is_public(path: str) -> bool:
    """Every other path needs a key, so a new route is closed until it is listed here."""
    return path.removesuffix("/") in _PUBLIC or path.startswith(_PUBLIC_FOLDERS)


def require_safe_address(host: str, settings: Settings) -> None:
    if settings.api_keys or settings.allow_open:
        return
    try:
        found = socket.getaddrinfo(host or None, 0, flags=socket.AI_PASSIVE)
    except (OSError, UnicodeError) as error:
        raise EpimapError(f"The host {shown(host)} has no address: {error}.") from error
    if not all(ipaddress.ip_address(each[4][0]).is_loopback for each in found):
        raise EpimapError(
            f"Other machines can reach {shown(host)}. Set EPIMAP_API_KEYS, or set "
            "EPIMAP_ALLOW_OPEN=true to let anyone run work here and see every job."
        )


def owner_of(request: Request) -> str:
    """Stands for the caller's key in the store. It is empty where there are no keys."""
    owner: str = request.scope["owner"]
    return owner


def _digest(key: bytes) -> str:
    return hashlib.sha256(b"epimap owner " + key).hexdigest()


def _is_loopback(name: str) -> bool:
    try:
        address = ipaddress.ip_address(name.strip("[]"))
    except ValueError:
        return name == "localhost" or name.endswith(".localhost")
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


class KnownHosts:
    """ASGI middleware that refuses a foreign Host where there are no keys.

    Any site can point its own name at 127.0.0.1, and a browser then lets its pages in.
    """

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._names = app, settings.allowed_hosts
        self._any = bool(settings.api_keys) or (settings.allow_open and not self._names)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = self._app
        # Only HTTP/1.0 may leave the header out, which no browser does.
        if not self._any and (host := dict(scope.get("headers", ())).get(b"host")) is not None:
            name = re.sub(r"\.?(:[0-9]*)?$", "", host.decode("latin-1").lower())
            if not (_is_loopback(name) or name.strip("[]") in self._names):
                answer = problem(
                    421,
                    f"With no API keys, the service does not answer to the name {shown(name)}. "
                    "Use localhost, or add the name to EPIMAP_ALLOWED_HOSTS.",
                )
        await answer(scope, receive, send)


class Gate:
    """ASGI middleware that answers 401 before a body is read."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        # Digests are compared, so the time that it takes tells nothing of a key.
        self._owners = {_digest(key.get_secret_value().encode()) for key in settings.api_keys}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = self._app
        if not self._owners:
            scope["owner"] = ""
        elif scope["type"] == "http" and not is_public(route_path(scope)):
            scheme, _, key = dict(scope["headers"]).get(b"authorization", b"").partition(b" ")
            bearer, owner = scheme.lower() == b"bearer", _digest(key.strip())
            if bearer and owner in self._owners:
                scope["owner"] = owner
            else:
                fault = "The API key is not one of this service's" if bearer else "A key is needed"
                detail = f"{fault}. Send the header Authorization: Bearer YOUR_KEY."
                answer = problem(401, detail, headers={"WWW-Authenticate": "Bearer"})
        await answer(scope, receive, send)
