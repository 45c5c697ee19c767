"""What the host population does without disease."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from epimap.analysis.notices import finite
from epimap.kernels.tape import Tape, Values
from epimap.models.expression import Expr, if_less, symbol
from epimap.models.recruitment import NONE
from epimap.models.sis import Sis
from epimap.models.system import CLOSED_POPULATION, Host

Regime = Literal[
    "equilibrium",
    "cycle",
    "quasiperiodic",
    "chaos",
    "growth",
    "decline",
    "extinction",
    "undetermined",
]


@dataclass(frozen=True)
class Demography:
    """The host population without disease."""

    regime: Regime
    equilibrium: float | None
    """The positive equilibrium T*, where there is one."""
    stable: bool | None
    """Whether T* attracts. Null without T*, and in a closed population, which stays put."""
    period: int | None


@dataclass(frozen=True)
class HostFacts:
    demography: Demography
    Rd: float | None
    """None where it does not apply; it may be infinite or NaN."""
    closed: bool


def unstable(host: Host) -> Expr:
    """1 where T* exists and does not attract, else 0.

    Recruits per head fall as T grows, so the multiplier is below 1 and only a flip is possible.
    """
    return if_less(host.multiplier, -1 + 1e-12, 1, 0)


@lru_cache(maxsize=64)
def _tape(host: Host) -> Tape:
    return Tape(
        {
            "Rd": host.Rd or NONE,
            "equilibrium": host.equilibrium,
            "unstable": unstable(host),
            "closed": host.closed,
            "sparse_growth": host.sparse_growth,
            "start": symbol(CLOSED_POPULATION),
        }
    )


def host_facts(sis: Sis, host: Host, values: Values) -> HostFacts:
    facts = _tape(host)(values)
    geometric, equilibrium = sis.recruitment == "geometric", finite(facts["equilibrium"])
    if facts["closed"]:
        size = None if sis.reduction == "proportions" else finite(facts["start"] or math.nan)
        demography = Demography("equilibrium", size, None, 1)
    elif equilibrium is not None and facts["unstable"]:
        demography = Demography("undetermined", equilibrium, False, None)
    elif equilibrium is not None:
        demography = Demography("equilibrium", equilibrium, True, 1)
    elif facts["sparse_growth"] > 0:
        demography = Demography("growth", None, None, None)
    else:
        demography = Demography("decline" if geometric else "extinction", None, None, None)
    Rd = None if host.Rd is None else float(facts["Rd"])
    return HostFacts(demography, Rd, bool(facts["closed"]))
