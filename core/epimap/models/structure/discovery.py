"""From a model as stated to its structure, and the two systems that analyses run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from epimap.models.expression import (
    ZERO,
    Expr,
    if_less,
    ordered,
    substitute,
    symbol,
    symbols_in,
    total,
)
from epimap.models.rewriting import CANCELLED, never_just_below_zero, with_empty_shares, with_limits
from epimap.models.stages import expected
from epimap.models.structure.carriers import carriers_of
from epimap.models.structure.counts import counts_of
from epimap.models.structure.differences import without_cancellation
from epimap.models.structure.infections import completed, is_part
from epimap.models.structure.origins import origins_of, susceptible_to
from epimap.models.structure.parts import Structure, Sum
from epimap.models.structure.probes import DISTINCT, Probes, Samples, unclamped
from epimap.models.structure.strains import Strains, always_invades
from epimap.models.structure.sums import conserved_sums, fading_sums, pinned_sums
from epimap.models.system import CLOCK, Start, System, cured_name, offset_name
from epimap.models.tape import Tape

Formulas = dict[str, Expr]


@dataclass(frozen=True)
class Systems:
    whole: System
    """Every variable: what a trajectory runs."""
    core: System
    """Without the counts: what the long run is about."""
    misstated: tuple[str, ...] = ()


def of_catalogue(stated: System, samples: Samples) -> Systems:
    """A family knows its strains, so only a closed population's total is left to find."""
    return (
        _closed_family(stated, samples)
        if _may_be_closed(stated, samples)
        else Systems(stated, stated)
    )


def _may_be_closed(stated: System, samples: Samples) -> bool:
    if stated.host is None:
        return True
    return bool(stated.stages and _closed(stated)({k: x[0] for k, x in samples})[""])


@lru_cache(maxsize=64)
def _closed(stated: System) -> Tape:
    return Tape({"": stated.host.closed} if stated.host else {})


@lru_cache(maxsize=64)
def _closed_family(stated: System, samples: Samples) -> Systems:
    order = [*stated.uninfected, *stated.infected]
    sums = _leaving_one_free(conserved_sums(Probes(stated, samples), stated.step, order), order)
    if not sums:
        return Systems(stated, stated)
    return _systems(stated, _Rewritten.of(replace(stated.structure, conserved=sums, closed=True)))


@lru_cache(maxsize=64)
@np.errstate(all="ignore")
def of_typed(stated: System, samples: Samples) -> Systems:
    probes = Probes(stated, samples)
    counts = counts_of(probes, stated.step, stated.infected)
    # Only terms that a parameter switches off can read a count.
    step = {name: x for name, x in stated.step.items() if name not in counts}
    step = substitute(step, dict.fromkeys(counts, ZERO)) if counts else step
    if stated.timed and CLOCK not in symbols_in(probes.simplified(step).values()):
        step = substitute(step, {CLOCK: ZERO})
    listed = [name for name in stated.infected if name not in counts]
    if listed:
        found, misstated = _epidemic(stated, probes, step, counts, listed)
        return replace(_systems(stated, found), misstated=misstated)
    sums = conserved_sums(probes, stated.step, [*counts, *step])
    structure = Structure(
        counts=counts,
        conserved=_leaving_one_free([x for x in sums if x.pivot in step], list(step)),
        tallies=tuple(x for x in sums if x.pivot in counts),
    )
    step = _tidy(stated, probes, dict(stated.step) | step)
    return _systems(stated, _Rewritten.of(structure, step))


def _leaving_one_free(sums: Sequence[Sum], variables: Sequence[str]) -> tuple[Sum, ...]:
    """A map that changes nothing at all has no direction left to be judged in."""
    return tuple(sums) if len(sums) < len(variables) else ()


def _epidemic(
    stated: System, probes: Probes, typed: Formulas, counts: tuple[str, ...], listed: list[str]
) -> tuple["_Rewritten", tuple[str, ...]]:
    hosts = [name for name in typed if name not in listed]
    pinned = [x for x in pinned_sums(probes, typed, [*hosts, *listed]) if x.pivot in hosts]
    pinned = [x for x in pinned if x.weights.keys() & {*listed}]
    # Under I' = 1 − S', the disease stays away only where S + I is 1 already.
    remainders = [] if probes.stay_zero(typed, listed) == {*listed} else pinned
    levels = {each.pivot: _level(each, typed) for each in remainders}
    left_over = {x.pivot: levels[x.pivot] - _others(x, _symbols(x)) for x in remainders}
    step = substitute(typed, left_over)

    bare = {name: unclamped(x) for name, x in step.items()}
    carriers = carriers_of(probes, bare, listed)
    new = _new_infections(stated, probes, step, carriers, listed)
    strains = Strains(probes, bare, new, carriers, listed)
    structure = Structure(strains.members, strains.feeds, counts=counts)
    carriers = list(structure.carriers)
    direct = susceptible_to(probes, bare, carriers, carriers)
    everything = dict(stated.step) | step
    # Along a branch that moves its level, a pinned sum is not one to stay within.
    fixed = [x for x in pinned if np.ptp(probes([_level(x, typed)])) == 0]
    fixed += fading_sums(probes, step, carriers)
    structure = _with_sums(structure, probes, everything, direct, listed, fixed)

    absorbed, lasts = _lasts(structure, probes, everything, direct)

    exact = everything | {f"new:{k}": x for k, x in (new or {}).items() if k in carriers}
    faces = list(dict.fromkeys([structure.carriers, *strains.members.values()]))
    exact = without_cancellation(probes, with_limits(exact, carriers), faces)
    singular = not np.isfinite(
        probes.raw([exact[x] for x in typed], dict.fromkeys(typed, 0.0))
    ).all()
    guarded = with_empty_shares(exact, everything)
    singular, exact = singular or (bool(stated.stages) and guarded != exact), guarded
    step = _tidy(stated, probes, {name: exact[name] for name in everything})
    invading = [
        k for k, core in strains.cores.items() if always_invades(probes, step, core, carriers)
    ]
    # As the sum of their lags, the infected of a delay leave no rounding behind.
    lags = {each.pivot: -_others(each, step) for each in structure.delays}
    for each in structure.delays:
        step[each.pivot] = _where_holds(each, ZERO, lags[each.pivot], step[each.pivot])
    for each in remainders:
        step = {
            k: _where_holds(each, levels[each.pivot], x, stated.step[k]) for k, x in step.items()
        }
    found = _Rewritten.of(
        replace(
            structure,
            imports=probes.stay_zero(step, carriers) != {*carriers} and not remainders,
            always_invade=tuple(invading),
            singular=singular,
            can_die_out=bool(direct or stated.stages) and bool(hosts) and not lasts,
            closed=structure.closed or absorbed,
        ),
        step,
        new and {name: exact[f"new:{name}"] for name in carriers},
        left_over,
        lags | {k: lags[k] + symbol(offset_name(k)) for k in _lasting(structure)},
    )
    given = {} if stated.stages else substitute(dict(stated.new_infections or {}), left_over)
    misstated = tuple(
        name
        for name, x in given.items()
        if not is_part(
            probes, (x, everything[name]), (exact.get(f"new:{name}", x), exact[name]), carriers
        )
    )
    return found, misstated


def _new_infections(
    stated: System, probes: Probes, step: Formulas, carriers: list[str], listed: list[str]
) -> Formulas | None:
    if stated.new_infections is None:
        return None
    if stated.stages:
        new = expected(stated.stages, _state(stated), [*stated.infected, *carriers])[1]
    else:
        new = completed(probes, step, stated.new_infections, carriers, listed)
    idle = dict.fromkeys({*stated.step, CLOCK} - {*step, *symbols_in(step.values())}, ZERO)
    return substitute({name: new[name] for name in carriers}, idle)


def _with_sums(
    structure: Structure,
    probes: Probes,
    step: Formulas,
    direct: Mapping[str, tuple[str, ...]],
    listed: list[str],
    pinned: Sequence[Sum],
) -> Structure:
    """With the conserved sums, and what they say of the population."""
    counts, carriers = structure.counts, list(structure.carriers)
    core = {name: unclamped(x) for name, x in step.items() if name not in counts}
    susceptible = list(dict.fromkeys(x for pool in direct.values() for x in pool))
    hosts = [name for name in core if name not in carriers]
    # With lags early among the pivots, a population's total is in terms of the infected.
    order = [
        *counts,
        *susceptible,
        *hosts,
        *(x for x in carriers if x not in listed),
        *carriers[::-1],
    ]
    sums = conserved_sums(probes, step, list(dict.fromkeys(order)))
    conserved = [x if x.pivot in hosts else _as_delay(x) for x in sums if x.pivot in core]
    tallies = [x for x in sums if x.pivot in counts]
    pivots = [each.pivot for each in (*conserved, *pinned)]
    table = [[each.weights.get(name, 0) for name in pivots] for each in (*conserved, *pinned)]
    if pivots and (len(pivots) == len(core) or np.linalg.matrix_rank(table) < len(pivots)):
        conserved, pinned = [x for x in sums if x.pivot in core][: len(core) - 1], []

    incidence = susceptible_to(probes, step, counts, carriers) if tallies else {}
    populations = [
        each
        for each in (*conserved, *(x for x in tallies if x.pivot not in incidence))
        if min(each.weights.values()) > 0 and each.weights.keys() & {*susceptible}
    ]
    return replace(
        structure,
        origins=origins_of(probes, core, carriers, direct, populations),
        conserved=tuple(conserved),
        pinned=tuple(pinned),
        tallies=tuple(tallies),
        closed=bool(populations),
    )


def _lasts(
    structure: Structure, probes: Probes, step: Formulas, direct: Mapping[str, tuple[str, ...]]
) -> tuple[bool, bool]:
    """Whether the susceptible leave only for counts while there is no disease, as for a class of
    the vaccinated; and whether the state 0 is then, or for another reason, no end of the host."""
    susceptible = list(dict.fromkeys(x for pool in direct.values() for x in pool))
    hosts = [name for name in step if name not in (*structure.carriers, *structure.counts)]
    sums = conserved_sums(probes, step, [*structure.counts, *hosts], structure.carriers)
    kept = [x for x in sums if min(x.weights.values()) > 0 and x.weights.keys() & {*susceptible}]
    # A count that gains more than the susceptible lose is of deaths that births partly make up.
    absorbed = any(
        x.pivot in structure.counts and max(x.weights.values()) <= 1 + DISTINCT for x in kept
    )
    # Where no one comes back, an epidemic that reaches everyone leaves them all recovered.
    once = any(x.pivot in hosts for x in kept) and bool(probes.stay_zero(step, susceptible))
    conserved = any(x.weights.keys() & {*susceptible} for x in structure.conserved)
    return absorbed, absorbed or once or conserved


def _as_delay(each: Sum) -> Sum:
    """With the pivot that is the sum of the rest, as I is of its lags, where there is one."""
    for name, weight in reversed(list(each.weights.items())):
        if sum(w * weight > 0 for w in each.weights.values()) == 1:
            return Sum({name: 1.0} | {k: w / weight for k, w in each.weights.items()}, name)
    return each


def _lasting(structure: Structure) -> dict[str, Sum]:
    """The delays with no deaths, in which infected that the lags leave out stay for ever."""
    return {each.pivot: each for each in structure.delays if each in structure.conserved}


def _state(system: System) -> Formulas:
    return {name: symbol(name) for name in system.variables}


def _symbols(each: Sum) -> Formulas:
    return {name: symbol(name) for name in each.weights}


def _others(each: Sum, values: Mapping[str, Expr]) -> Expr:
    """The sum without its pivot, whose weight is 1."""
    return total(w * values[name] for name, w in each.weights.items() if name != each.pivot)


def _level(each: Sum, step: Formulas) -> Expr:
    """The value of a pinned sum."""
    bare = {name: unclamped(step[name]) for name in each.weights}
    return substitute(bare[each.pivot] + _others(each, bare), dict.fromkeys(step, ZERO))


def _where_holds(each: Sum, level: Expr, then: Expr, otherwise: Expr) -> Expr:
    """`then`, at the states where the sum has this level to within rounding."""
    size = total(abs(w * symbol(name)) for name, w in each.weights.items())
    gap = symbol(each.pivot) + _others(each, _symbols(each)) - level
    return if_less(CANCELLED * size, abs(gap), otherwise, then)


def _tidy(stated: System, probes: Probes, step: Formulas) -> Formulas:
    """Where all of a compartment leaves it, as under I − 0.3·I − 0.7·I, no less than 0 is left."""
    names = [name for name in step if name in stated.nonnegative]
    if not names or not any(node.op == "sub" or node.value < 0 for node in ordered(step.values())):
        return step
    own, faces = np.arange(len(names)), probes.faces([step.keys() - {name} for name in names])
    left = probes.raw([step[name] for name in names], faces)[own, own]
    shares = np.abs(left / [probes.state[name] for name in names])
    emptied = np.asarray((shares < CANCELLED).all(axis=1) & (left < 0).any(axis=1))
    return step | {
        name: never_just_below_zero(step[name], symbol(name))
        for name, empties in zip(names, emptied, strict=True)
        if empties
    }


@dataclass(frozen=True, eq=False)
class _Rewritten:
    """What discovery found. Equal findings share their systems, and so their compiled code."""

    structure: Structure
    step: Formulas | None
    new_infections: Formulas | None
    remainders: Formulas
    """The variables that are what the others leave of a pinned sum."""
    in_the_end: Formulas
    """The infected of each delay as the sum of their lags, with any offset that lasts."""
    key: tuple[object, ...]

    @staticmethod
    def of(
        structure: Structure,
        step: Formulas | None = None,
        new: Formulas | None = None,
        remainders: Formulas | None = None,
        in_the_end: Formulas | None = None,
    ) -> "_Rewritten":
        key = (
            repr(structure),
            *(tuple((x or {}).items()) for x in (step, new, remainders, in_the_end)),
        )
        return _Rewritten(structure, step, new, remainders or {}, in_the_end or {}, key)

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Rewritten) and self.key == other.key


@lru_cache(maxsize=64)
def _systems(stated: System, found: _Rewritten) -> Systems:
    structure, whole = found.structure, replace(stated, structure=found.structure)
    if found.step is not None:
        start = partial(_with_cured_start, stated, found)
        whole = replace(whole, step=found.step, new_infections=found.new_infections, start=start)
    if not (structure.counts or found.in_the_end):
        return Systems(whole, whole)
    idle, step = dict.fromkeys(structure.counts, ZERO), {**whole.step, **found.in_the_end}
    core = replace(
        whole,
        step=substitute({k: x for k, x in step.items() if k not in idle}, idle),
        counts={name: whole.step[name] for name in structure.counts},
        nonnegative={k: x for k, x in whole.nonnegative.items() if k not in idle},
        probabilities=substitute(dict(whole.probabilities), idle),
    )
    return Systems(whole, core)


def _with_cured_start(stated: System, found: _Rewritten, start: Start) -> Formulas:
    """The start, and that of the same population with its infected counted as susceptible."""
    structure, state = found.structure, stated.start(start)
    cured = {name: ZERO if name in structure.carriers else x for name, x in state.items()}
    for name, origin in structure.origins.items():
        cured[origin.susceptible[0]] += origin.hosts * state[name]
    cured |= substitute(found.remainders, cured)
    for pivot, each in _lasting(structure).items():
        gap = state[pivot] + _others(each, state)
        state[offset_name(pivot)] = if_less(DISTINCT * abs(state[pivot]), abs(gap), gap, 0)
    return state | {cured_name(k): x for k, x in cured.items() if k not in structure.carriers}
