"""A sweep's exponents, which are exact wherever the orbit is seen to end on a cycle."""

from collections import Counter

import numpy as np

from epimap.analysis.attractors.periods import Settled, settle
from epimap.analysis.attractors.persistence import VANISHING
from epimap.analysis.epidemiology.disease_free import drifts, host_ends, host_start, with_no_disease
from epimap.analysis.iteration.growth import cycle_exponents
from epimap.analysis.iteration.newton import largest
from epimap.analysis.iteration.orbits import Indexes, Mask, Orbits, scale_of, strain_sizes
from epimap.analysis.iteration.seasons import Season
from epimap.analysis.iteration.shortcut import LAP
from epimap.analysis.iteration.start import stacked
from epimap.analysis.iteration.stepping import Tangent, bare_steps, rare_strains, whole_tangent
from epimap.analysis.sweeps.passes import SPOILT, Ran, passes_of
from epimap.caches import remembered
from epimap.kernels.recurrence import Recurrence
from epimap.models.expression import if_less
from epimap.models.system import SETTLES, Host, System
from epimap.models.tape import Array, Values
from epimap.requests.sweep import SweepRequest

_SWING = 16
"""The most that a vector's log length is taken to swing by as it turns round a stable cycle."""
_NEAR = 1e-6
"""An orbit this near a cycle, relative to its size, has that cycle's exponent to about as much."""
_LIFETIME, _LOOKS = 2**15, 4
_FEW_TRIES, _SHORT_LAP = 8, 4
_LEAST_STEPS = 480
"""What a host with no cycle is given to forget its start, and then to be averaged over."""


def _exponents(system: System, vectors: tuple[Tangent, ...], ran: Ran, steps: int) -> Array:
    """The largest over `vectors`, from one lap where the orbit repeats."""
    found, at = ran.values["growth:"] / steps, np.flatnonzero(ran.repeats)
    short = _repeat_soon(system, ran.values, at)
    for points, lap in ((at[short], _SHORT_LAP), (at[~short], LAP)):
        rates = cycle_exponents(system, vectors, ran.values, points, lap)
        found[points] = rates.max(axis=0, initial=-np.inf)
    return np.asarray(found)


def _repeat_soon(system: System, values: Values, at: Indexes) -> Mask:
    """Whether the points `at` are back after a short lap, as most are."""
    same, recurrence = np.ones(at.size, dtype=bool), bare_steps(system)
    if at.size and system.variables:
        start = {k: values[k][at] if np.size(values[k]) > 1 else values[k] for k in recurrence.rows}
        later = recurrence.run(start, _SHORT_LAP)
        for name in system.variables:
            same &= later[name] == start[name]
    return same


def _on_cycles(orbits: Orbits, vectors: tuple[Tangent, ...], cycles: Settled) -> Array:
    """For the orbits that have a cycle."""
    at = np.flatnonzero(cycles.lap)
    values = orbits.at(cycles.point)
    found = cycle_exponents(orbits.system, vectors, values, at, cycles.lap[at], timed=orbits.timed)
    return np.asarray(found.max(axis=0, initial=-np.inf))


def lyapunov(
    request: SweepRequest,
    orbits: Orbits,
    ran: Ran,
    alive: Mask,
    cycles: Settled | None,
    tally: Counter[str],
) -> Array:
    """`orbits` have their clocks at the end. `cycles`, if known, are those of the `alive`."""
    system = orbits.system
    vectors = (whole_tangent(system),)
    found = _exponents(system, vectors, ran, request.steps)
    at = np.flatnonzero(alive & ~ran.repeats)
    states = stacked(ran.values, system.variables, alive.size)
    if cycles is not None:
        cycles = cycles[np.flatnonzero(~ran.repeats[alive])]
    else:
        if not system.timed:
            at = at[found[at] * request.steps < _SWING]
            rates, near = _nearly_repeating(orbits[at], vectors, states[at])
            found[at[near]] = rates[near]
            # An orbit that is well below 0 keeps its sign, whatever it swings by.
            at = at[~near & (found[at] * request.steps > -_SWING)]
        cycles = settle(orbits[at], states[at], request.max_period, _FEW_TRIES)
    found[at[cycles.lap > 0]] = _on_cycles(orbits[at], vectors, cycles)

    # With births that take a lifetime, a spiral is far from its end after any usual transient.
    open_ = alive & ~ran.repeats & (found > 0) & (not system.timed)
    open_[at[cycles.lap > 0]] = False
    at = _creeping(orbits, states, np.flatnonzero(open_))
    later = states[at]
    # Newton's method finds a focus from only some parts of a wide turn.
    for _ in range(_LOOKS if at.size else 0):
        later = orbits[at].advance(later, _LIFETIME // _LOOKS)
        cycles = settle(orbits[at], later, request.max_period)
        cycles.lap[cycles.invaders.any(axis=1)] = 0
        found[at[cycles.lap > 0]] = _on_cycles(orbits[at], vectors, cycles)
        at, later = at[cycles.lap == 0], later[cycles.lap == 0]
        if not at.size:
            break
    tally["slow"] += at.size
    if system.structure.singular:
        found[(found > 0) & _lost_a_host(system, states)] = np.nan
    return found


def _lost_a_host(system: System, states: Array) -> Mask:
    """Vectors can outlive their hosts, and a share of those is then 0/0 and has no slope."""
    lost = np.zeros(len(states), dtype=bool)
    for name, origin in system.structure.origins.items():
        inside = np.isin(system.variables, [name, *origin.susceptible])
        lost |= largest(states[:, inside]) < VANISHING
    return lost


def _creeping(orbits: Orbits, states: Array, at: Indexes) -> Indexes:
    """Those of the points `at` at which some variable goes slowly one way for two laps."""
    for steps in (6, 2 * LAP):
        if at.size:
            changes = np.diff(orbits[at].path(states[at], steps), axis=0)
            # A strain that is dying out beside a chaotic host falls steadily too.
            slow = np.abs(changes).max(axis=0) < 0.01 * np.abs(states[at])
            one_way = (changes > 0).all(axis=0) | (changes < 0).all(axis=0)
            at = at[
                (one_way & slow & (np.abs(states[at]) > 1e-3 * scale_of(states[at]))).any(axis=1)
            ]
    return at


def _nearly_repeating(
    orbits: Orbits, vectors: tuple[Tangent, ...], states: Array
) -> tuple[Array, Mask]:
    """The exponent of one more lap, and whether that lap is as good as a stable cycle's."""
    rates = cycle_exponents(orbits.system, vectors, orbits.at(states), np.arange(len(states)), LAP)
    if not len(states):
        return rates[0], np.zeros(0, dtype=bool)
    later, change = orbits.advance(states, LAP), np.expm1(LAP * rates[0])
    gaps = largest((later - states) / scale_of(states))
    # A population that shrinks at just that rate is as near to 0 as makes no difference.
    vanishing = np.abs(np.log(largest(later) / largest(states)) / LAP - rates[0]) < -_NEAR * change
    return rates[0], (gaps < -_NEAR * change) | vanishing


@remembered()
def _facts(host: Host) -> Recurrence:
    """`lives:` is 1 where the host neither dies out nor grows without bound."""
    lives = if_less(0, host.equilibrium, 1, host.closed)
    return Recurrence({"lives:": lives, "unstable:": host.unstable})


def invasion(
    request: SweepRequest, system: System, season: Season, start: Values, count: int
) -> Array:
    """The largest invasion exponent on the host's attractor, however far off the start is."""
    host, rare = system.without_disease, rare_strains(system, alone=True)
    passes = passes_of(host, host, (), frozenset(), rare, timed=system.timed)
    hosts, found = host_start(system, start, count), np.full(count, np.nan)
    orbits = Orbits(host, start, season, vectors_of=system)
    moving, waiting = np.zeros(count, dtype=bool), np.ones(count, dtype=bool)
    if system.host:
        # The catalogue's host is at its equilibrium already, or it oscillates, which is quick.
        facts = _facts(system.host).run(start)
        waiting &= (facts["lives:"] == 1) | (not system.stages)
        if not system.timed and len(system.infected) == len(rare):
            known = (facts["unstable:"] == 1) | (start[SETTLES] == 1) | (not host.variables)
            moving, waiting = waiting & known, waiting & ~known

    if (at := np.flatnonzero(waiting)).size:
        ends = host_ends(orbits[at], hosts[at])
        later, cycles = orbits[at].later(ends.steps), ends.cycles
        dead = ends.diverged | (~cycles.point.any(axis=1) & system.structure.can_die_out)
        if system.structure.imports:
            free = Orbits(system, later.inputs, season)
            highest = free.extent(
                with_no_disease(system, cycles.point), 2 + (season.period or 4096)
            )[1]
            dead |= strain_sizes(system, highest).any(axis=1)
        cycles.lap[dead] = 0
        found[at[cycles.lap > 0]] = _on_cycles(later, rare, cycles)
        open_ = np.flatnonzero(~dead & (cycles.lap == 0))
        moving[at[open_]] = ~drifts(later[open_], cycles.point[open_])
        hosts[at], steps_run = cycles.point, np.zeros(count)
        steps_run[at] = ends.steps
        orbits = orbits.later(steps_run)

    if (at := np.flatnonzero(moving)).size:
        chosen, hosts = (orbits[at], hosts[at]) if at.size < count else (orbits, hosts)
        unit = season.period or 1
        steps = -(-max(request.steps, _LEAST_STEPS) // unit) * unit
        ran = passes.run(
            chosen.at(hosts) | {SPOILT: np.zeros(at.size)},
            max(request.transient, _LEAST_STEPS),
            steps,
        )
        found[at] = np.where(
            np.isnan(ran.values[SPOILT]), np.nan, _exponents(host, rare, ran, steps)
        )
    return found
