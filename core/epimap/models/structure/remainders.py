"""Variables that are what the others leave of a sum: S under I' = 1 − S', or a delay's infected."""

from collections.abc import Mapping, Sequence

from epimap.models.structure.parts import Sum
from epimap.models.structure.probes import unclamped
from epimap.symbolic.expression import ZERO, Expr, if_less, substitute, symbol, total
from epimap.tolerances import CANCELLED


def level_of(pinned: Sum, step: Mapping[str, Expr]) -> Expr:
    """The value that every step gives a pinned sum."""
    bare = {name: unclamped(step[name]) for name in pinned.weights}
    return substitute(bare[pinned.pivot] + pinned.others(bare), dict.fromkeys(step, ZERO))


def left_over(sums: Sequence[Sum], step: Mapping[str, Expr]) -> dict[str, Expr]:
    """The pivot of each of these pinned sums, in terms of the other variables."""
    state = {name: symbol(name) for name in step}
    return {each.pivot: level_of(each, step) - each.others(state) for each in sums}


def where_holds(each: Sum, level: Expr, then: Expr, otherwise: Expr) -> Expr:
    """`then`, at the states where the sum has this level to within rounding."""
    terms = [w * symbol(name) for name, w in each.weights.items()]
    return if_less(CANCELLED * total(map(abs, terms)), abs(total(terms) - level), otherwise, then)
