"""The routes that hand out ready requests."""

from dataclasses import dataclass
from typing import Annotated

from fastapi import APIRouter, Path, Response
from starlette.exceptions import HTTPException

from epimap.reading.wording import nearest, shown
from epimap_service.examples import EXAMPLES, Example
from epimap_service.http.replies import reply
from epimap_service.routes import schema

router = APIRouter(tags=["Examples"], default_response_class=Response)

Name = Annotated[
    str,
    Path(description="A name from /examples.", openapi_examples={"first": {"value": "barrera-1"}}),
]


@dataclass(frozen=True)
class ExampleHeading:
    name: str
    """Its name in `/examples/{name}`."""
    title: str
    """What it shows, in a line."""
    source: str
    """The paper and figure that it comes from."""


@dataclass(frozen=True)
class ExampleList:
    examples: list[ExampleHeading]
    """In the gallery's order."""


@router.get(
    "/examples",
    operation_id="examples",
    summary="List the ready requests",
    responses=schema.responses(200, "The examples", schema.content_of(ExampleList)),
)
def examples() -> Response:
    headings = [ExampleHeading(x.name, x.title, x.source) for x in EXAMPLES.values()]
    return reply(ExampleList(headings), "json", "examples")


@router.get(
    "/examples/{name}",
    operation_id="example",
    summary="One ready request",
    responses=schema.responses(200, "The example", schema.content_of(Example), 404, 422),
)
def example(name: Name) -> Response:
    if (found := EXAMPLES.get(name.strip().lower())) is None:
        close = nearest(name, EXAMPLES)
        advice = f'Did you mean "{close}"?' if close else "/examples lists them."
        raise HTTPException(404, f"There is no example {shown(name)}. {advice}")
    return reply(found, "json", name)
