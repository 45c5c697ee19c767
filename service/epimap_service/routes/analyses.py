"""The routes that compute an answer while the caller waits."""

from collections.abc import Callable
from functools import partial

from fastapi import APIRouter, Request, Response

from epimap.analyses import ANALYSES, Analysis
from epimap.models.catalogue.listing import Catalogue, catalogue
from epimap.reading.document import Document, read_json
from epimap_service.http.access import owner_of
from epimap_service.http.incoming import body_of, hang_up, query_of, service_of
from epimap_service.http.queries import Form
from epimap_service.http.replies import chosen_form, reply
from epimap_service.routes import quick, schema

router = APIRouter(tags=["Analyses"], default_response_class=Response)


async def _answer(
    request: Request, analysis: Analysis, read: Callable[[], tuple[Form, Document]], size: int
) -> Response:
    """`size` is the length of the text that `read` reads."""
    service, owner = service_of(request), owner_of(request)

    def compute(asked: Form, document: Document) -> Response:
        form = chosen_form(request, asked, analysis.result)
        checked = analysis.request.read(document, service.settings)
        return reply(analysis.run(checked), form, analysis.name, asked, checked.built)

    service.backlog.admit(owner)
    if size <= quick.LONGEST_INPUT:
        asked, document = read()
        if chosen_form(request, asked, analysis.result) == "json":
            answer = quick.at_once(analysis.name, document, partial(compute, asked, document))
            if answer is not None:
                return answer
    return await service.backlog.run(owner, lambda: compute(*read()), partial(hang_up, request))


def _add(analysis: Analysis) -> None:
    async def post(request: Request) -> Response:
        body, query = await body_of(request), query_of(request)
        return await _answer(
            request, analysis, lambda: (query.options(Form), read_json(body)), len(body)
        )

    async def get(request: Request) -> Response:
        return await _answer(
            request, analysis, query_of(request).form_and_model, len(request.scope["query_string"])
        )

    content, options = schema.content_of(analysis.result), schema.query_parameters(Form)
    router.add_api_route(
        analysis.path,
        post,
        methods=["POST"],
        operation_id=analysis.name,
        summary=analysis.summary,
        responses=schema.responses(200, analysis.summary, content, 403, 406, 413, 422, 429),
        openapi_extra={
            "parameters": options,
            **schema.request_body(analysis.request, analysis.example),
        },
    )
    if analysis.flat:
        router.add_api_route(
            analysis.path,
            get,
            operation_id=f"{analysis.name}_by_query",
            summary=f"{analysis.summary}, with the model in the query",
            responses=schema.responses(200, analysis.summary, content, 406, 422, 429),
            openapi_extra={"parameters": [*schema.flat_model_parameters(), *options]},
        )


for _analysis in ANALYSES.values():
    if not _analysis.job:
        _add(_analysis)


@router.get(
    "/models",
    operation_id="models",
    summary="The catalogue: families, options and parameters",
    responses=schema.responses(200, "The catalogue", schema.content_of(Catalogue)),
)
def models() -> Response:
    return reply(catalogue(), "json", "models")
