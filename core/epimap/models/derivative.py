"""Exact derivatives of expressions, by the chain rule in forward mode."""

import math
from collections.abc import Iterable, Mapping

from epimap.models.expression import (
    ZERO,
    Expr,
    apply,
    exp,
    if_equal,
    if_less,
    log,
    ordered,
    symbol,
)


def tangent_name(name: str) -> str:
    return f"d:{name}"


def tangents(names: Iterable[str]) -> dict[str, Expr]:
    """A direction whose components are symbols, to be given values at run time."""
    return {name: symbol(tangent_name(name)) for name in names}


def derivative(roots: Mapping[str, Expr], direction: Mapping[str, Expr]) -> dict[str, Expr]:
    """How fast each of `roots` changes as the symbols move along `direction`.

    With `direction = tangents(variables)` this is the Jacobian times a vector, which costs
    about as much as the map itself however many variables there are.
    """
    slope: dict[Expr, Expr] = {}
    for node in ordered(roots.values()):
        slopes = [slope[arg] for arg in node.args]
        if any(each is not ZERO for each in slopes):
            slope[node] = _chain(node, slopes)
        else:
            slope[node] = direction.get(node.name, ZERO)
    return {name: slope[root] for name, root in roots.items()}


def _times(factor: Expr, other: Expr) -> Expr:
    """A product that is 0 where `factor` is, even when `other` has overflowed."""
    return if_equal(factor, 0, 0, factor * other)


def _chain(node: Expr, slopes: list[Expr]) -> Expr:
    a, b, da, db = node.args[0], node.args[-1], slopes[0], slopes[-1]
    match node.op:
        case "add" | "sub" | "neg":
            return apply(node.op, *slopes)
        case "mul":
            return da * b + a * db
        case "div":
            # Where b has overflowed, as in 1/(1 + exp(1000)), so has db, and the slope is 0.
            slope = (da - _times(node, db)) / b
            return slope if db is ZERO else if_equal(abs(b), math.inf, 0, slope)
        case "pow":
            # a^(b − 1), without a second power. What is left for a = 0 is mostly a constant.
            lower = if_equal(a, 0, ZERO ** (b - 1), node / a)
            by_base = _times(da, _times(b, lower))
            return by_base + _times(db, _times(node, log(a)))
        case "exp" | "expm1":
            return exp(a) * da
        case "log":
            return da / a
        case "log1p":
            return da / (1 + a)
        case "sin":
            return apply("cos", a) * da
        case "cos":
            return -apply("sin", a) * da
        case "tanh":
            # Not 1 − tanh², which is 0 to rounding long before the slope is.
            decay = exp(-2 * abs(a))
            return 4 * decay / ((1 + decay) * (1 + decay)) * da
        case "floor" | "lookup":
            return ZERO
        case "sqrt":
            return _times(da, 0.5 / node)
        case "abs":
            return if_less(a, 0, -da, da)
        case "min":
            return if_less(b, a, db, da)
        case "max":
            return if_less(a, b, db, da)
        case "if_less" | "if_equal":
            return apply(node.op, *node.args[:2], *slopes[2:])
    raise ValueError(f"{node.op} has no derivative")
