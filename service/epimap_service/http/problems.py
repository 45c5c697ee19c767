"""Errors as RFC 9457 problem details."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from http import HTTPStatus

from fastapi import FastAPI
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from epimap.errors import EpimapError, Fault, FormatError, RequestError
from epimap.output.json_form import dumps
from epimap.reading.wording import nearest, shown
from epimap_service.http.methods import methods_of, route_path
from epimap_workers.store import JobGoneError, KeyReusedError, QuotaError, StoreError

PROBLEM_JSON = "application/problem+json"

_STATUSES: dict[type[EpimapError], int] = {
    RequestError: 422,
    KeyReusedError: 422,
    FormatError: 406,
    JobGoneError: 404,
    QuotaError: 429,
    StoreError: 503,
}
_RETRY_SECONDS = 5


@dataclass(frozen=True)
class Problem:
    type: str
    """Always `about:blank`: the status says what kind of problem it is."""
    title: str
    """The status in words."""
    status: int
    """The HTTP status."""
    detail: str
    """What is wrong, and what to send instead."""
    errors: list[Fault]
    """For 422, every fault of the request."""


def problem(
    status: int, detail: str, errors: Sequence[Fault] = (), headers: Mapping[str, str] | None = None
) -> Response:
    body = Problem("about:blank", HTTPStatus(status).phrase, status, detail, list(errors))
    retry = {"Retry-After": str(_RETRY_SECONDS)} if status in (429, 503) else {}
    return Response(dumps(body), status, {**retry, **(headers or {})}, PROBLEM_JSON)


async def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        headers = error.headers
        if error.status_code == 405:
            # The router's own header has the methods of only the first route that matched.
            headers = {
                "Allow": ", ".join(methods_of(request.app.router, route_path(request.scope)))
            }
        return problem(error.status_code, _http_detail(request, error), headers=headers)
    if isinstance(error, ClientDisconnect):
        return problem(400, "The connection closed before the reply was ready.")
    for kind, status in _STATUSES.items():
        if isinstance(error, kind):
            faults = error.faults if isinstance(error, RequestError) else [Fault("", str(error))]
            return problem(status, str(error), faults if status == 422 else ())
    return problem(500, "Epimap failed on this request, which is a bug. Its log has the cause.")


def _http_detail(request: Request, error: HTTPException) -> str:
    path = route_path(request.scope)
    if error.detail == HTTPStatus.METHOD_NOT_ALLOWED.phrase:
        return f"{shown(path)} does not take {request.method}. /docs lists each route's methods."
    if error.detail == HTTPStatus.NOT_FOUND.phrase:
        close = nearest(path, request.app.openapi()["paths"])
        return f"There is no route {shown(path)}. " + (
            f"Did you mean {close}?" if close else "/docs lists the routes."
        )
    return error.detail


def install(app: FastAPI) -> None:
    for kind in (HTTPException, ClientDisconnect, EpimapError, Exception):
        app.add_exception_handler(kind, _explain)
