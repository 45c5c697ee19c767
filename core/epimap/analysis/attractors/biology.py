"""Warnings for an attractor on which the equations no longer describe a population."""

from functools import lru_cache

from epimap.analysis.iteration.orbits import Orbits
from epimap.analysis.notices import Notice
from epimap.kernels.tape import Array, Tape
from epimap.models.system import System

LONG_STRETCH = 2**14
_FOLLOWED = "The equations were followed as written."


@lru_cache(maxsize=64)
def _tape(system: System) -> Tape:
    return Tape({**system.nonnegative, **({":": system.recruitment} if system.recruitment else {})})


def biology_notices(orbits: Orbits, state: Array, lap: int) -> list[Notice]:
    """Over one lap, or over a long stretch where `lap` is 0."""
    values = _tape(orbits.system)(orbits.visited(state, lap or LONG_STRETCH))
    negative = [name for name, x in values.items() if (x < 0).any()]
    notices = []
    if ":" in negative:
        message = f"Recruitment goes negative on the attractor, above capacity. {_FOLLOWED}"
        notices.append(Notice("negative_recruitment", message))
    if names := [name for name in negative if name != ":"]:
        message = f"{names[0]} goes negative on the attractor. {_FOLLOWED}"
        notices.append(Notice("negative_state", message))
    return notices
