"""The OpenAPI document.

Routes read their own bodies and write their own replies, because FastAPI's reader refuses
UTF-16 and hides repeated keys, and its writer stalls on large arrays. So the schema is put
together here, from the same classes.
"""

import json
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import ConfigDict, TypeAdapter
from pydantic.json_schema import JsonSchemaMode

from epimap.analyses import BARRERA
from epimap.forms import MEDIA_TYPES, forms_of
from epimap.models.catalogue.parameters import PARAMETERS
from epimap.models.catalogue.spec import CatalogueModel
from epimap.reading.fields import Fields
from epimap_service.http.access import is_public
from epimap_service.http.problems import PROBLEM_JSON, Problem
from epimap_service.http.queries import MODEL_OPTIONS

Json = dict[str, Any]

_PROBLEMS = {
    401: "The service has API keys, and none of them was sent",
    403: "A form was posted from another site's page",
    404: "The example or job is unknown, or the job has expired or belongs to another key",
    406: "The result does not come in that form",
    409: "The job has no result",
    413: "The body is past its limit",
    422: "The request has faults, or asks for work past a limit",
    429: "The key has too much waiting or stored; ask again after Retry-After seconds",
    503: "The job store is out of reach or full",
}
_COMPONENT = "#/components/schemas/{model}"
_used: dict[type, None] = {}


def reference(kind: type) -> Json:
    _used[kind] = None
    return {"$ref": _COMPONENT.format(model=kind.__name__)}


def request_body(kind: type, example: Json) -> Json:
    content = {"application/json": {"schema": reference(kind), "example": example}}
    return {"requestBody": {"required": True, "content": content}}


def query_parameters(kind: type[Fields]) -> list[Json]:
    properties = kind.model_json_schema()["properties"]
    return [_in_query(name, schema) for name, schema in properties.items()]


def flat_model_parameters() -> list[Json]:
    options = CatalogueModel.model_json_schema()["properties"]
    listed = [_in_query(name, options[name]) for name in MODEL_OPTIONS]
    for name, parameter in PARAMETERS.items():
        note = f" `{name}_2` sets it for strain 2 alone." if parameter.by_strain else ""
        schema = {"type": "number", "description": f"{parameter.meaning}; {parameter.range}.{note}"}
        listed.append(
            _in_query(name, schema) | ({"example": BARRERA[name]} if name in BARRERA else {})
        )
    return listed


def _in_query(name: str, schema: Json) -> Json:
    # A query has no null: an option is there or it is not.
    own = {k: v for k, v in schema.get("anyOf", [schema])[0].items() if k != "description"}
    return {
        "name": name,
        "in": "query",
        "description": schema.get("description", ""),
        "schema": own,
    }


def content_of(*kinds: type) -> Json:
    """The forms that a result of one of `kinds` comes in."""
    forms = dict.fromkeys(form for kind in kinds for form in forms_of(kind))
    content: Json = {MEDIA_TYPES[form]: {} for form in forms}
    either = [reference(kind) for kind in kinds]
    content[MEDIA_TYPES["json"]] = {"schema": either[0] if len(either) == 1 else {"anyOf": either}}
    return content


def responses(
    status: int, description: str, content: Json | None, *problems: int
) -> dict[int | str, Json]:
    found: dict[int | str, Json] = {status: {"description": description}}
    if content:
        found[status]["content"] = content
    return found | {code: _problem(code) for code in problems}


def _problem(status: int) -> Json:
    content = {PROBLEM_JSON: {"schema": reference(Problem)}}
    return {"description": _PROBLEMS[status], "content": content}


def _describe_keys(schema: Json) -> None:
    about = "One of EPIMAP_API_KEYS. A service with no keys needs none."
    scheme = {"type": "http", "scheme": "bearer", "description": about}
    schema["components"]["securitySchemes"] = {"key": scheme}
    for path, operations in schema["paths"].items():
        for operation in () if is_public(path) else operations.values():
            operation["security"] = [{"key": []}, {}]
            described = operation["responses"] | {"401": _problem(401)}
            operation["responses"] = dict(sorted(described.items()))


def document(app: FastAPI) -> Json:
    if app.openapi_schema is None:
        schema = get_openapi(
            title=app.title, version=app.version, description=app.description, routes=app.routes
        )
        mode: JsonSchemaMode = "validation"
        config = ConfigDict(use_attribute_docstrings=True)
        adapters = [(kind, mode, TypeAdapter(list[kind], config=config)) for kind in _used]  # type: ignore[valid-type]
        _, definitions = TypeAdapter.json_schemas(adapters, ref_template=_COMPONENT)
        schema["components"] = {**schema.get("components", {}), "schemas": definitions["$defs"]}
        _describe_keys(schema)
        app.openapi_schema = schema
    return app.openapi_schema


def as_text(app: FastAPI) -> str:
    return json.dumps(document(app), indent=1, ensure_ascii=False) + "\n"
