"""A result as a tree of plain values and arrays."""

from dataclasses import fields, is_dataclass, replace
from typing import Any

from epimap.output.arrays import Grid

Path = tuple[str | int, ...]


def branches(node: Any) -> dict[Any, Any] | None:
    """A node's children by name or index; None for a leaf."""
    if isinstance(node, dict):
        return node
    if isinstance(node, list):
        return dict(enumerate(node))
    if is_dataclass(node) and not isinstance(node, Grid):
        return {field.name: getattr(node, field.name) for field in fields(node)}
    return None


def loaded(node: Any) -> Any:
    """The same result with every `Grid` read into memory."""
    if isinstance(node, Grid):
        return node.load()
    children = branches(node)
    if children is None:
        return node
    children = {key: loaded(child) for key, child in children.items()}
    if isinstance(node, list):
        return list(children.values())
    return children if isinstance(node, dict) else replace(node, **children)
