"""Where the disease ends up when it is let in: each strain alone, and all together."""

from dataclasses import dataclass

import numpy as np

from epimap.analysis.attractors.biology import LONG_STRETCH, biology_notices
from epimap.analysis.attractors.destiny import Windows, pursue
from epimap.analysis.epidemiology.invasion import Estimate, Residence, invasion_exponents
from epimap.analysis.iteration.orbits import strain_sizes, variables_of
from epimap.analysis.iteration.start import state_of
from epimap.analysis.notices import Notice
from epimap.analysis.solutions.region import box_of, conserved, levelled
from epimap.kernels.tape import Array, Tape

_PREVALENCES = (0.01, 0.3, 0.7, 0.99)


@dataclass(frozen=True)
class Invasion:
    invader: str
    resident: str
    exponent: float | None
    """The invader's mean log growth while rare, along the resident's attractor."""
    error: float
    """Three standard errors; 0 on a cycle."""


@dataclass(frozen=True)
class Trial:
    """One orbit with the disease in it."""

    entrants: frozenset[str]
    survivors: frozenset[str] | None
    """None where that was not settled, as when the orbit diverged."""
    empty: bool
    """Whether every variable ended at 0."""
    end: Residence


def at_size_of(start: Array, host: Residence) -> Residence:
    """A closed population's disease-free state, with the sums that are conserved as at `start`."""
    orbits, state = host.orbits, host.state[None]
    sums = conserved(orbits, box_of(orbits, np.vstack([start, state]), None))
    state = levelled(state, sums, start, nonnegative=True)
    return Residence(orbits, orbits.advance(state, 1024 * (host.lap or 1))[0], host.lap)


def trials(host: Residence, extra: Array) -> list[Trial]:
    """From the starts in `extra`, and from the host's state with few to most of it infected."""
    orbits, system = host.orbits, host.orbits.system
    count, rng = len(system.strains), np.random.default_rng(0)
    mixtures = [
        *np.eye(count),
        *([np.ones(count), *rng.random((2, count)) ** 3] if count > 1 else []),
    ]
    members = variables_of(system, np.eye(count, dtype=bool))
    size = host.state.sum() or state_of(system, orbits.at(host.state)).get("T", 0)
    # Where S is implicit, the equations do not say whether they count people or shares.
    sizes = [size] if size else 10.0 ** np.arange(10)
    starts = np.array(
        [
            (1 - share) * host.state + share * size * (mix @ members) / (mix @ members).sum()
            for mix in mixtures
            for size in sizes
            for share in _PREVALENCES
        ]
    )
    if system.host is None and len(sums := conserved(orbits, box_of(orbits, starts, None))):
        starts = levelled(starts, sums, host.state, nonnegative=True)
    starts = np.vstack([extra, starts])
    started, names = strain_sizes(system, starts) > 0, np.array(list(system.strains))
    ends = pursue(orbits, starts, started, Windows.within_bound(system, len(starts)), 256)
    unsettled = ends.diverged | ends.doubtful.any(axis=1) | (ends.cycles.repelling & ~ends.revived)
    unsettled |= ends.negative & (not size)
    return [
        Trial(
            frozenset(names[started[i]].tolist()),
            None if unsettled[i] else frozenset(names[ends.persists[i]].tolist()),
            bool(ends.collapsed[i] or (ends.cycles.lap[i] and not ends.cycles.point[i].any())),
            Residence(orbits.later(ends.steps[i]), ends.cycles.point[i], int(ends.cycles.lap[i])),
        )
        for i in range(len(starts))
    ]


def trial_notices(found: list[Trial]) -> list[Notice]:
    """What is amiss on the attractor with the most strains."""
    best = max(found, key=lambda each: len(each.survivors or ()))
    end, system = best.end, best.end.orbits.system
    if not best.survivors:
        return []
    notices = biology_notices(end.orbits, end.state, end.lap)
    if "growth" in system.definitions:
        values = end.orbits.visited(end.state, end.lap or LONG_STRETCH)
        factor = np.exp(np.mean(np.log(Tape({"": system.definitions["growth"]})(values)[""])))
        if factor < 1 - 1e-12:
            message = (
                "The outcome is for the shares. With the disease, the population itself shrinks by "
                f"{100 * (1 - factor):.3g}% a step, and so dies out."
            )
            notices.append(Notice("host_declines", message))
    return notices


def invasions(found: list[Trial], strains: list[str]) -> dict[str, dict[str, Estimate]]:
    """By resident and invader. A strain that does not persist alone is no resident."""
    table = {}
    for resident in strains:
        homes = (x.end for x in found if x.entrants == x.survivors == frozenset([resident]))
        if (home := next(homes, None)) is not None:
            invaders = [name for name in strains if name != resident]
            table[resident] = (
                invasion_exponents(home, invaders, 1 / len(strains)) if invaders else {}
            )
    return table
