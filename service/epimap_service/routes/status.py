"""Whether the service is alive, whether it can take jobs, and its metrics."""

from dataclasses import dataclass

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from epimap.output.json_form import dumps
from epimap.version import __version__
from epimap_service.http.incoming import service_of
from epimap_service.routes import schema

router = APIRouter(tags=["Service"], default_response_class=Response)


@dataclass(frozen=True)
class Health:
    status: str
    """`ok`, or `ready`."""
    version: str
    """Epimap's version."""


@router.get(
    "/health",
    operation_id="health",
    summary="Whether the service is alive",
    responses=schema.responses(200, "It is", schema.content_of(Health)),
)
async def health() -> Response:
    return Response(dumps(Health("ok", __version__)), media_type="application/json")


@router.get(
    "/ready",
    operation_id="ready",
    summary="Whether the service can take jobs",
    responses=schema.responses(200, "It can", schema.content_of(Health), 503),
)
def ready(request: Request) -> Response:
    service_of(request).store.check()
    return Response(dumps(Health("ready", __version__)), media_type="application/json")


@router.get(
    "/metrics",
    operation_id="metrics",
    summary="Metrics for Prometheus",
    responses=schema.responses(200, "The metrics", {"text/plain": {}}),
)
def metrics(request: Request) -> Response:
    text = generate_latest(service_of(request).metrics.registry)
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)
