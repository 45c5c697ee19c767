"""Whether the service is alive, and whether it can take jobs."""

from dataclasses import dataclass

from fastapi import APIRouter, Request, Response

from epimap.output.json_form import dumps
from epimap.version import __version__
from epimap_service import schema
from epimap_service.incoming import service_of

router = APIRouter(tags=["Service"], default_response_class=Response)


@dataclass(frozen=True)
class Health:
    status: str
    version: str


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
