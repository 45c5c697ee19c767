"""pydantic's errors in Epimap's words, and a repair that lets checking go on past them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_args

from pydantic import BaseModel
from pydantic_core import ErrorDetails

from epimap.errors import Fault, pointer
from epimap.reading.fields import by_family
from epimap.reading.wording import shown, suggestion

Path = Sequence[str | int]

_EXPECTED = {
    "model_type": "an object",
    "dict_type": "an object",
    "list_type": "a list",
    "tuple_type": "a list",
    "string_type": "text",
}


def fault_of(root: type[BaseModel], error: ErrorDetails, data: Any = None) -> Fault:
    path, kind, context = error["loc"], error["type"], error.get("ctx", {})
    name, got = _name(path), shown(error["input"])
    if kind == "refused":
        detail = f"{name} {context['predicate']}"
    elif kind in ("unknown_name", "out_of_range"):
        detail = context["detail"]
    elif kind == "missing":
        about = _owner(root, path, data).model_fields[str(path[-1])].description
        detail = f"{name} is missing. {about or ''}".strip()
    elif kind == "extra_forbidden":
        detail = f"Unknown field {shown(path[-1])}. {_where_it_belongs(root, path, data)}"
    elif kind in _EXPECTED:
        detail = f"{name} is {got}; it must be {_EXPECTED[kind]}."
    elif kind == "greater_than_equal":
        detail = f"{name} is {got}; it must be {context['ge']} or more."
    elif kind == "less_than_equal":
        detail = f"{name} is {got}; the limit is {context['le']}."
    elif kind == "too_short":
        detail = f"{name} is empty; it needs at least {context['min_length']}."
    elif kind == "too_long":
        detail = f"{name} has too many items; the limit is {context['max_length']}."
    else:
        detail = f"{name} is {got}: {error['msg']}."
    return Fault(pointer(*path), detail)


def _name(path: Path) -> str:
    if not path:
        return "The request"
    if isinstance(path[-1], int):
        return f"{_name(path[:-1])}[{path[-1]}]"
    return path[-1] if path[-1].isidentifier() and len(path[-1]) < 60 else shown(path[-1])


def _classes(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _classes(inner)


def _owner(root: type[BaseModel], path: Path, data: Any) -> type[BaseModel]:
    """The class whose field the last key of `path` is."""
    for key in path[:-1]:
        data = data.get(key) if isinstance(data, Mapping) else None
        if key in root.model_fields:
            classes = list(_classes(root.model_fields[key].annotation))
            root = by_family(classes, data) if len(classes) > 1 else next(iter(classes), root)
    return root


def _where_it_belongs(root: type[BaseModel], path: Path, data: Any) -> str:
    key, owner = str(path[-1]), _owner(root, path, data)
    if key in root.model_fields:
        return 'It goes at the top of the request, beside "model".'
    for name, field in owner.model_fields.items():
        if any(key in inner.model_fields for inner in _classes(field.annotation)):
            return f'It goes inside "{name}".'
    advice = getattr(owner, "advice_on_field", lambda key: None)(key)
    return str(advice or suggestion(key, [x.alias or k for k, x in owner.model_fields.items()]))


def repaired(root: type[BaseModel], data: Any, errors: Sequence[ErrorDetails]) -> Any:
    """`data` with a harmless stand-in for each error, or None where there is none.

    A request that fails on one field can then still be checked as a whole, so that its
    author hears of every fault at once.
    """
    for error in sorted(errors, key=lambda error: -len(error["loc"])):
        path = error["loc"]
        if not path:
            return None
        field = _owner(root, path, data).model_fields.get(str(path[-1]))
        if error["type"] in ("extra_forbidden", "unknown_name"):
            data = _replaced(data, path, None)
        elif close := error.get("ctx", {}).get("nearest"):
            data = _replaced(data, path, close)
        elif path[-2:-1] in (("parameters",), ("initial",), ("values",)):
            data = _replaced(data, path, 1e-3)
        elif path[0] == "measures":
            data = _replaced(data, path[:1], ["final"])
        elif field and field.examples:
            data = _replaced(data, path, field.examples[0])
        elif field and not field.is_required() and path[0] != "model":
            data = _replaced(data, path, None)
        else:
            return None
    return data


def _replaced(node: Any, path: Path, value: Any) -> Any:
    """A copy of `node` with `value` at `path`; None removes the key."""
    if not path:
        return value
    key = path[0]
    if isinstance(node, dict):
        new = _replaced(node.get(key), path[1:], value)
        return {k: v for k, v in (node | {key: new}).items() if k != key or v is not None}
    if isinstance(node, list) and isinstance(key, int) and key < len(node):
        return [*node[:key], _replaced(node[key], path[1:], value), *node[key + 1 :]]
    return node
