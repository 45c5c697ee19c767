"""One step of an orbit as updates for a `Recurrence`. Every orbit takes the same step."""

import math
from collections.abc import Iterable, Mapping

from epimap.models.derivative import derivative, tangent_name, tangents
from epimap.models.expression import SMALLEST_NORMAL, Expr, apply, if_less, symbol, total
from epimap.models.system import System

SUPERSTABLE = -30.0
"""An exponent below this may be minus infinity: a slope of 0 rounds to some e^-36."""
TRACE = 1e-30
DOUBLINGS = "tangent:doublings"
"""How many factors of 2 have been taken out of the tangent."""


def state_step(system: System) -> dict[str, Expr]:
    """The map, with values under 2.2e-308 set to 0.

    Below that a double loses digits, and can stick: 0.8 times the smallest one is itself.
    """
    return {name: if_less(abs(x), SMALLEST_NORMAL, 0, x) for name, x in system.step.items()}


def spoilt(values: Iterable[Expr]) -> Expr:
    """NaN if any of `values` is infinite or NaN, else 0."""
    return total(x - x for x in values)


def generic_direction(system: System) -> dict[str, float]:
    """A unit tangent in no subspace that a model is likely to leave invariant."""
    parts = [0.5 + (i + 1) * (math.sqrt(5) - 1) / 2 % 1 for i in range(len(system.variables))]
    length = math.hypot(*parts)
    return {tangent_name(v): part / length for v, part in zip(system.variables, parts, strict=True)}


def tangent_step(system: System, *, counted: bool) -> dict[str, Expr]:
    """The Jacobian times the tangent, scaled by a power of two to a size near 1.

    The scaling is exact and takes no logarithm. While its growth is not `counted`, the tangent
    also gets a trace of a generic direction, so that a singular Jacobian or an underflow cannot
    trap it in a subspace.
    """
    moved = derivative(system.step, tangents(system.variables))
    updates, doublings = rescaled({tangent_name(name): x for name, x in moved.items()})
    if counted:
        return updates | {DOUBLINGS: symbol(DOUBLINGS) + doublings}
    return {name: updates[name] + TRACE * part for name, part in generic_direction(system).items()}


def rescaled(parts: Mapping[str, Expr]) -> tuple[dict[str, Expr], Expr]:
    """`parts` divided by the power of two that brings their size near 1, and its exponent."""
    size = total(abs(x) for x in parts.values())
    size = if_less(1e300, size, 1e300, size)
    return {name: x * apply("unscale", size) for name, x in parts.items()}, apply("logb", size)
