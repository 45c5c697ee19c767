"""What routes take from a request."""

from urllib.parse import urlsplit

from starlette.exceptions import HTTPException
from starlette.requests import Request

from epimap.reading.wording import shown
from epimap_service.http.queries import Query
from epimap_service.service import Service


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


def query_of(request: Request) -> Query:
    return Query.parse(request.scope["query_string"].decode(errors="replace"))


def refuse_foreign_form(request: Request) -> None:
    """Any web page can make a browser post a form here. It cannot label one as JSON."""
    origin = request.headers.get("origin")
    kind = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    invited = {"*", origin} & {*service_of(request).settings.cors_origins}
    if origin is None or kind == "application/json" or invited:
        return
    try:
        own = urlsplit(origin).netloc.lower() == request.headers.get("host", "").lower()
    except ValueError:
        own = False
    if not own:
        detail = f"A request from the page {shown(origin)} needs Content-Type: application/json."
        raise HTTPException(403, detail)


async def hang_up(request: Request) -> None:
    """Return when the client has gone. Whatever is left of the body is dropped."""
    while (await request.receive())["type"] != "http.disconnect":
        pass


async def body_of(request: Request) -> bytes:
    """The body, refused as soon as it is known to be past the limit."""
    refuse_foreign_form(request)
    settings, body = service_of(request).settings, bytearray()
    size = int(request.headers.get("content-length", 0))
    if size <= settings.max_body_bytes:
        async for piece in request.stream():
            body += piece
            if (size := len(body)) > settings.max_body_bytes:
                break
    if size > settings.max_body_bytes:
        limit = settings.describe("max_body_bytes")
        raise HTTPException(413, f"The body has at least {size} bytes; {limit}. Send less.")
    return bytes(body)
