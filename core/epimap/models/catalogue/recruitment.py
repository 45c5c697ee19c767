"""The six recruitment laws, and the host population that each gives."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from epimap.models.closed_forms import Host
from epimap.symbolic.derivative import derivative
from epimap.symbolic.expression import (
    ONE,
    SMALLEST_NORMAL,
    Expr,
    constant,
    exp,
    if_equal,
    if_less,
    log,
    substitute,
    symbol,
)

Recruitment = Literal[
    "constant", "geometric", "logistic", "ricker", "beverton_holt", "smith_slatkin"
]

Λ, b, K, c, l = map(symbol, ("recruits", "birth_rate", "capacity", "crowding", "competition"))
NONE = constant(math.nan)


@dataclass(frozen=True)
class Law:
    parameters: tuple[str, ...]
    recruits: Callable[[Expr], Expr]
    """f(T)."""
    balance: Callable[[Expr], Expr]
    """The T at which f(T)/T equals a given loss per head. f(T)/T falls, so it is unique."""
    gentle: Expr = ONE
    """1 where a stable T* has no rival: it attracts every start that stays positive."""


LAWS: dict[Recruitment, Law] = {
    "constant": Law(("recruits",), lambda T: Λ, lambda loss: Λ / loss),
    "geometric": Law(("birth_rate",), lambda T: b * T, lambda loss: NONE),
    "logistic": Law(
        ("birth_rate", "capacity"),
        lambda T: b * T * (1 - T / K),
        lambda loss: K * (b - loss) / b,
    ),
    "ricker": Law(
        ("birth_rate", "crowding"),
        lambda T: b * T * exp(-c * T),
        lambda loss: log(b / loss) / c,
    ),
    "beverton_holt": Law(
        ("birth_rate", "crowding"),
        lambda T: b * T / (1 + c * T),
        lambda loss: (b - loss) / loss / c,
    ),
    "smith_slatkin": Law(
        ("birth_rate", "crowding", "competition"),
        lambda T: b * T / (1 + (c * T) ** l),
        lambda loss: if_less(b, loss, NONE, ((b - loss) / loss) ** (1 / l) / c),
        gentle=if_less(2, l, 0, 1),
    ),
}


def positive_or_none(x: Expr) -> Expr:
    return if_less(x, SMALLEST_NORMAL, NONE, if_equal(x, math.inf, NONE, x))


def host_of(recruitment: Recruitment, survival: Expr, death: Expr) -> Host:
    """The host of T' = f(T) + survival·T, where death = 1 − survival."""
    law = LAWS[recruitment]
    equilibrium = positive_or_none(law.balance(death))
    T = symbol("T")
    slope = derivative({"T": law.recruits(T) + survival * T}, {"T": ONE})
    births = Λ if recruitment == "constant" else b
    if recruitment == "geometric":
        # 0.1 and 0.9 are meant to balance, though their doubles do not quite.
        closed = if_less(4e-16 * survival + 4e-16 * b, abs(b - death), 0, 1)
    else:
        closed = if_equal(births + death, 0, 1, 0)
    return Host(
        Rd=None if recruitment == "constant" else b / death,
        equilibrium=equilibrium,
        # Recruits per head fall as T grows, so the slope is below 1 and only a flip is possible.
        unstable=if_less(substitute(slope["T"], {"T": equilibrium}), -1 + 1e-12, 1, 0),
        closed=closed,
        sparse_growth=Λ if recruitment == "constant" else b - death,
    )
