"""The routes that compute an answer while the caller waits."""

from collections.abc import Callable
from functools import partial

from fastapi import APIRouter, Request, Response

from epimap.analysis.description import Catalogue, catalogue
from epimap.reading.document import Document, read_json
from epimap_service import quick, schema
from epimap_service.access import owner_of
from epimap_service.incoming import body_of, hang_up, query_of, service_of
from epimap_service.operations import OPERATIONS, Operation
from epimap_service.queries import Form
from epimap_service.replies import chosen_form, reply

router = APIRouter(tags=["Analyses"], default_response_class=Response)


async def _answer(
    request: Request, operation: Operation, read: Callable[[], tuple[Form, Document]], size: int
) -> Response:
    """`size` is the length of the text that `read` reads."""
    service, owner = service_of(request), owner_of(request)

    def compute(asked: Form, document: Document) -> Response:
        form = chosen_form(request, asked, operation.result)
        checked = operation.request.read(document, service.settings)
        return reply(operation.run(checked), form, operation.name, asked.plot, checked.built)

    service.backlog.admit(owner)
    if size <= quick.LONGEST_INPUT:
        asked, document = read()
        if chosen_form(request, asked, operation.result) == "json":
            answer = quick.at_once(operation.name, document, partial(compute, asked, document))
            if answer is not None:
                return answer
    return await service.backlog.run(owner, lambda: compute(*read()), partial(hang_up, request))


def _add(operation: Operation) -> None:
    async def post(request: Request) -> Response:
        body, query = await body_of(request), query_of(request)
        return await _answer(
            request, operation, lambda: (query.options(Form), read_json(body)), len(body)
        )

    async def get(request: Request) -> Response:
        return await _answer(
            request, operation, query_of(request).form_and_model, len(request.scope["query_string"])
        )

    content, options = schema.content_of(operation.result), schema.query_parameters(Form)
    router.add_api_route(
        operation.path,
        post,
        methods=["POST"],
        operation_id=operation.name,
        summary=operation.summary,
        responses=schema.responses(200, operation.summary, content, 403, 406, 413, 422, 429),
        openapi_extra={
            "parameters": options,
            **schema.request_body(operation.request, operation.example),
        },
    )
    if operation.flat:
        router.add_api_route(
            operation.path,
            get,
            operation_id=f"{operation.name}_by_query",
            summary=f"{operation.summary}, with the model in the query",
            responses=schema.responses(200, operation.summary, content, 406, 422, 429),
            openapi_extra={"parameters": [*schema.flat_model_parameters(), *options]},
        )


for _operation in OPERATIONS:
    if not _operation.job:
        _add(_operation)


@router.get(
    "/models",
    operation_id="models",
    summary="The catalogue: families, options and parameters",
    responses=schema.responses(200, "The catalogue", schema.content_of(Catalogue)),
)
def models() -> Response:
    return reply(catalogue(), "json", "models")
