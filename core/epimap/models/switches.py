"""Conditions on the step that end, such as t >= 30, which are to the long run as a schedule is."""

import itertools
import math
from collections.abc import Collection

import numpy as np

from epimap.caches import remembered
from epimap.models.structure.probes import Samples
from epimap.models.system import System
from epimap.symbolic.expression import (
    CLOCK,
    Expr,
    dependents,
    is_switch,
    ordered,
    rebuilt,
    symbols_in,
)
from epimap.symbolic.tape import Tape

Endings = tuple[tuple[Expr, int], ...]
"""Comparisons, each with the place among its arguments of the branch that it ends on."""

_LATEST = 2**52


@remembered()
def _in_time(system: System) -> list[Expr]:
    """The comparisons of two straight lines in t."""
    roots = [*system.step.values(), *system.outputs.values()]
    timed, stateful, curved = (
        dependents(roots, [CLOCK]),
        dependents(roots, system.variables),
        set[Expr](),
    )
    for x in ordered(roots) if timed else ():
        moving = [arg in timed for arg in x.args]
        straight = (
            x.op in ("symbol", "add", "sub", "neg", "detached")
            or (moving == [True, False] and x.op in ("mul", "div"))
            or (moving == [False, True] and x.op == "mul")
        )
        if x in stateful or (x in timed and not straight) or not curved.isdisjoint(x.args):
            curved.add(x)
    nodes = ordered(roots) if timed else ()
    return [
        x for x in nodes if is_switch(x) and timed & {*x.args[:2]} and curved.isdisjoint(x.args[:2])
    ]


def endings(system: System, samples: Samples, scheduled: Collection[str]) -> tuple[Endings, int]:
    """Those that end alike for all these values, and the step by which they have."""
    found, last, taken = [], 0, dict(samples)
    for node in _in_time(system):
        gap = node.args[0] - node.args[1]
        names = [x for x in symbols_in([gap]) if x != CLOCK]
        if any(name in scheduled for name in names):
            continue
        ranges = [sorted({min(taken[x]), max(taken[x])}) for x in names]
        values = dict(zip(names, np.array([*itertools.product(*ranges)]).T, strict=True))
        first, second = (Tape({"": gap})(values | {CLOCK: t})[""] for t in (0.0, 1.0))
        with np.errstate(all="ignore"):
            rises, crossing = second > first, np.max(first / (first - second))
        if abs(crossing) < _LATEST and (np.all(rises) or np.all(second < first)):
            holds = node.op == "if_less" and not np.all(rises)
            found.append((node, 2 if holds else 3))
            at_once = node.op == "if_less" and not holds
            last = max(last, math.ceil(crossing) if at_once else math.floor(crossing) + 1)
    return tuple(found), last


@remembered()
def ended(system: System, endings: Endings) -> System:
    """`system` with each of these comparisons as it is in the end."""
    branch = {(node.op, *node.args[:2]): place for node, place in endings}
    return rebuilt(
        system, lambda x: x.args[branch[key]] if (key := (x.op, *x.args[:2])) in branch else x
    )
