"""What the host population does without disease."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from epimap.analysis.attractors.biology import biology_notices
from epimap.analysis.attractors.destiny import Windows, pursue
from epimap.analysis.attractors.identity import merged
from epimap.analysis.attractors.reach import Reached, reach
from epimap.analysis.epidemiology.disease_free import (
    host_equilibrium,
    host_start,
    nudged,
    trends,
    with_no_disease,
)
from epimap.analysis.epidemiology.invasion import Residence
from epimap.analysis.iteration.jacobian import spectral_radii, stability, step_and_jacobian
from epimap.analysis.iteration.newton import slackest
from epimap.analysis.iteration.orbits import Orbits
from epimap.analysis.iteration.seasons import season_of
from epimap.analysis.iteration.start import starting_values
from epimap.analysis.notices import Code, Notice, finite
from epimap.caches import remembered
from epimap.models.model import Model
from epimap.models.parameters import split
from epimap.models.recruitment import NONE
from epimap.models.system import CLOCK, SETTLES, Host, cured_name
from epimap.models.tape import Array, Tape, Values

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

_RIVALS = 48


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
    Rd: float | None = None
    """None where it does not apply; it may be infinite or NaN."""
    closed: bool = False
    warnings: list[Notice] = field(default_factory=list)
    end: Reached | None = None
    """The host's orbit, where no closed form made it needless."""


@remembered()
def _tape(host: Host) -> Tape:
    return Tape(vars(host) | {"Rd": host.Rd or NONE})


def known_facts(model: Model, host: Host, values: Values) -> HostFacts:
    """What the closed forms say. They leave the regime open where T* may have a rival."""
    facts, geometric = _tape(host)(values), _is_geometric(model)
    equilibrium = finite(facts["equilibrium"])
    if facts["closed"]:
        size = None if model.reduction == "proportions" else values[cured_name("T")]
        demography = Demography("equilibrium", finite(size or math.nan), None, 1)
    elif values[SETTLES]:
        demography = Demography("equilibrium", equilibrium, True, 1)
    elif equilibrium is not None:
        demography = Demography("undetermined", equilibrium, not facts["unstable"], None)
    elif facts["sparse_growth"] > 0:
        demography = Demography("growth", None, None, None)
    else:
        demography = Demography("decline" if geometric else "extinction", None, None, None)
    Rd = None if host.Rd is None else float(facts["Rd"])
    return HostFacts(demography, Rd, bool(facts["closed"]))


def _is_geometric(model: Model) -> bool:
    return model.member is not None and model.member.recruitment == "geometric"


def host_facts(model: Model, values: Values) -> HostFacts:
    system = model.system
    known = known_facts(model, system.host, values) if system.host else None
    if known and known.demography.regime != "undetermined":
        return known
    if model.member and model.reduction in ("limiting", "proportions"):
        alone = replace(model, source=replace(model.member, reduction="demography"))
        return replace(host_facts(alone, starting_values(alone)), end=None)
    if not system.uninfected:
        return HostFacts(Demography("equilibrium", None, None, 1))

    orbits = Orbits(system.without_disease, values, season_of(model), vectors_of=system)
    start = host_start(system, values)[0]
    if not known and _grows_steadily(orbits, start):
        return HostFacts(Demography("growth", None, None, None), _shared_Rd(model, values))
    end = reach(orbits, start)
    if end.destiny.cycles.repelling[0]:
        end = reach(end.orbits, nudged(end.state))
    facts = known or _equilibrium_facts(model, values)
    regime: Regime = "undetermined" if end.kind == "divergent" else end.kind
    if end.kind == "divergent" and not end.destiny.negative[0]:
        regime = "growth"
    elif end.lap and not end.state.any() and system.structure.can_die_out:
        regime = "decline" if _is_geometric(model) else "extinction"
    closed = system.structure.closed or (end.lap > 0 and _slides(end))
    period = end.period if regime in ("equilibrium", "cycle") else None
    warnings = [] if closed else _host_warnings(end, regime)
    demography = replace(facts.demography, regime=regime, period=period)
    return HostFacts(demography, facts.Rd, closed, warnings, end)


def _grows_steadily(orbits: Orbits, start: Array) -> bool:
    """Whether a variable gains as much after a million steps as before, as with births and no
    deaths. That never overflows, as growth by a factor does."""
    for steps in (2**7, 2**12, min(2**17, Windows.within_bound(orbits.system).last)):
        gains = trends(orbits, start[None], steps)[:, 0]
        rises = ((gains > 0) & (gains < math.inf)).all(axis=0)
        if not rises.any():
            return False
    return bool((rises & (gains[-1] >= 0.999 * gains[1])).any())


def _slides(end: Reached) -> bool:
    """Whether a multiplier is 1, as where every size of the population is an equilibrium."""
    state = end.state[None]
    return bool(slackest(state, end.orbits.lap(state, end.lap)[1])[0][0] < 1e-11)


def _equilibrium_facts(model: Model, values: Values) -> HostFacts:
    host, size, stable = model.system.without_disease, None, None
    state = host_equilibrium(model.system, values) if not host.timed else np.array([[np.nan]])
    structure = model.system.structure
    if np.isfinite(state).all() and (state.any() or structure.closed):
        radius = spectral_radii(step_and_jacobian(host, values, state)[1])[0]
        size = float(state.sum())
        if structure.closed and structure.counts:
            # Some of a closed population may be in counts, or be on their way there.
            held = {x.pivot for x in structure.tallies if min(x.weights.values()) > 0}
            size = float(host_start(model.system, values).sum() + sum(values[x] for x in held))
        stable = {"stable": True, "unstable": False}.get(stability(radius))
    return HostFacts(Demography("undetermined", size, stable, None), _shared_Rd(model, values))


def _shared_Rd(model: Model, values: Values) -> float | None:
    """Rd where the host has no closed form: that of its patches, or NaN if they differ in it."""
    member = model.member
    if member is None or member.host.Rd is None:
        return None
    own = {split(name)[0] for name in member.names if split(name)[1]} | dict(model.schedules).keys()
    if own & {"birth_rate", "death_rate", "survival_probability"}:
        return math.nan
    return float(Tape({"Rd": member.host.Rd})(values)["Rd"])


def _host_warnings(end: Reached, regime: Regime) -> list[Notice]:
    warnings = []
    if end.destiny.negative[0]:
        code: Code = "diverged" if end.kind == "divergent" else "negative_state"
        message = "Without disease the host goes negative, so the equations leave biology."
        warnings.append(Notice(code, message))
    else:
        warnings += biology_notices(end.orbits, end.state, end.lap)
    if end.doubt:
        warnings.append(
            replace(end.doubt, message=f"The host's regime is open. {end.doubt.message}")
        )
    elif regime not in ("growth", "undetermined") and (count := _attractor_count(end)) > 1:
        warnings.append(
            Notice(
                "depends_on_initial",
                f"Without disease the host has at least {count} attractors. The regime, exponents "
                "and outcome are for the one reached from initial, or from the default start.",
            )
        )
    return warnings


def _attractor_count(end: Reached) -> int:
    """How many attractors starts from far below to well above this one lead to."""
    orbits, size = end.orbits, end.state.size
    top = np.abs(end.path()).max(axis=0) if end.state.any() else np.ones(size)
    factors = np.append(np.geomspace(1e-3, 0.1, 8), np.linspace(0.12, 1.5, _RIVALS - 8))[:, None]
    spread = np.random.default_rng(0).uniform(0.5, 1.5, (_RIVALS, size)) if size > 1 else 1
    # However small its basin, a stable cycle of a humped map attracts a turning point.
    ray = top * np.geomspace(1e-4, 4, 4096)[:, None]
    slopes = np.diff(orbits.advance(ray, orbits.season.period or 1).sum(axis=1))
    turns = ray[1:-1][slopes[:-1] * slopes[1:] < 0][:15]
    starts = np.vstack([end.state, turns, top * factors * spread])
    windows = Windows.within_bound(orbits.system, _RIVALS)
    ends = pursue(orbits, starts, np.zeros((len(starts), 0), dtype=bool), windows, 1024)
    laps = np.where(ends.collapsed, orbits.season.period or 1, ends.cycles.lap)
    at = np.flatnonzero(~(ends.diverged | ends.cycles.repelling | ends.cycles.neutral))
    if not at.size:
        return 1
    states, later = (
        np.where(ends.collapsed[at, None], 0, ends.cycles.point[at]),
        orbits.later(ends.steps[at]),
    )
    box = later.outline(states, np.where(laps[at], laps[at], 2048))
    first = merged(later, states, laps[at], *box, at.size)
    return at.size if first is None else np.unique(first).size


def residence_of(model: Model, values: Values, host: HostFacts) -> Residence | None:
    """The disease-free attractor, where the host has one that is bounded and not empty."""
    system, season = model.system, season_of(model)
    orbits = Orbits(system, values, season)
    if model.reduction != "full" or not system.uninfected:
        state: Array = np.zeros((1, len(system.variables)))
        return Residence(orbits, state[0], season.period or 0)
    if host.demography.regime in ("growth", "decline", "extinction"):
        return None
    if host.end is None:
        state = with_no_disease(system, host_equilibrium(system, values))
        return Residence(orbits, state[0], season.period or 0) if np.isfinite(state).all() else None
    if not (host.end.lap or host.end.stretch) or not np.isfinite(host.end.state).all():
        return None
    state = with_no_disease(system, host.end.state[None])
    clock = host.end.orbits.inputs[CLOCK]
    return Residence(orbits.given({CLOCK: clock}), state[0], host.end.lap)
