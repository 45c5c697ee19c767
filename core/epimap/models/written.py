"""A model that the user wrote, as equations or as flows, made into a system."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from graphlib import TopologicalSorter
from typing import Literal

from epimap.models.derivative import derivative, tangent_name, tangents
from epimap.models.expression import (
    ZERO,
    Expr,
    exp,
    expm1,
    rebuilt,
    saturation,
    substitute,
    symbol,
    symbols_in,
    total,
)
from epimap.models.formula import parse
from epimap.models.naming import Names
from epimap.models.rewriting import careful, with_limits
from epimap.models.stages import Exit, Stage, after, expected
from epimap.models.system import Start, System, cured_name, initial_name

Formulas = tuple[tuple[str, str], ...]
Amount = Literal["rate", "probability", "count"]


@dataclass(frozen=True)
class Move:
    source: str | None
    target: str | None
    kind: Amount
    formula: str


@dataclass(frozen=True)
class Written:
    """Everything about a valid model but its parameters' values."""

    compartments: tuple[str, ...]
    parameters: frozenset[str]
    definitions: Formulas
    infected: tuple[str, ...]
    equations: Formulas = ()
    new_infections: Formulas = ()
    stages: tuple[tuple[Move, ...], ...] = ()

    @cached_property
    def names(self) -> Names:
        return Names([*self.compartments, *sorted(self.parameters), *dict(self.definitions)])

    def needs(self) -> dict[str, list[str]]:
        """The definitions that each definition uses."""
        defined = dict(self.definitions)
        meanings = {k: map(self.names.meaning, parse(v).names) for k, v in defined.items()}
        return {
            k: [x.name for x in used if x and x.name in defined] for k, used in meanings.items()
        }

    def as_typed(self) -> tuple[dict[str, Expr], dict[str, Expr]]:
        """The equations and the definitions, with no name replaced by what it stands for."""
        definitions = {name: parse(text).expression for name, text in self.definitions}
        if self.equations:
            return {name: parse(text).expression for name, text in self.equations}, definitions

        def named(stem: str, value: Expr) -> Expr:
            while self.names.meaning(stem):
                stem += "_"
            definitions[stem] = value
            return symbol(stem)

        held = {name: symbol(name) for name in self.compartments}
        for number, moves in enumerate(self.stages, 1):
            rates = _total_rates(moves, [parse(move.formula).expression for move in moves])
            rates = {k: named(f"leaving_{k}_{number}", x) for k, x in rates.items()}
            held = after(_stage(moves, [parse(x.formula).expression for x in moves], rates), held)
            if number < len(self.stages):
                held = {
                    k: named(f"{k}_after_{number}", x) if x.args else x for k, x in held.items()
                }
        return held, definitions


def written_system(written: Written) -> System:
    defined: dict[str, Expr] = {}

    def read(text: str) -> Expr:
        def rule(node: Expr) -> Expr:
            if node.op != "symbol":
                return careful(node)
            meaning = written.names.meaning(node.name) or node
            return defined.get(meaning.name, meaning)

        return rebuilt(parse(text).expression, rule)

    texts = dict(written.definitions)
    for name in TopologicalSorter(written.needs()).static_order():
        defined[name] = read(texts[name])
    state, infected = {name: symbol(name) for name in written.compartments}, written.infected
    stages: list[Stage] = []
    for moves in written.stages:
        amounts = [read(move.formula) for move in moves]
        stages.append(_stage(moves, amounts, _total_rates(moves, amounts)))
    if stages:
        step, new = expected(stages, state, infected)
    else:
        step = {name: read(text) for name, text in written.equations}
        new = {name: read(text) for name, text in written.new_infections}
    if infected:
        step, new = with_limits(step, infected), with_limits(new, infected)
    return System(
        step=step,
        columns=state,
        outputs=({"new_infections": total(new.values())} if new else {}) | defined | state,
        start=partial(_start, written),
        strains=_strains(step, infected),
        new_infections=dict.fromkeys(infected, ZERO) | new if new else None,
        nonnegative=state if infected or stages else {},
        stages=tuple(stages),
    )


def _start(written: Written, start: Start) -> dict[str, Expr]:
    state = dict.fromkeys(written.compartments, ZERO)
    state |= {name: symbol(initial_name(name)) for name in start.named}
    return state | {cured_name(k): x for k, x in state.items() if k not in written.infected}


def _by_source(
    moves: Sequence[Move], amounts: Sequence[Expr]
) -> dict[str, list[tuple[Move, Expr]]]:
    groups: dict[str, list[tuple[Move, Expr]]] = {}
    for move, amount in zip(moves, amounts, strict=True):
        if move.source is not None:
            groups.setdefault(move.source, []).append((move, amount))
    return groups


def _total_rates(moves: Sequence[Move], amounts: Sequence[Expr]) -> dict[str, Expr]:
    """The sum of the rates out of each compartment where several compete."""
    return {
        source: total(amount for _, amount in group)
        for source, group in _by_source(moves, amounts).items()
        if len(group) > 1 and group[0][0].kind == "rate"
    }


def _stage(moves: Sequence[Move], amounts: Sequence[Expr], rates: Mapping[str, Expr]) -> Stage:
    exits = []
    for source, group in _by_source(moves, amounts).items():
        first, amount = group[0]
        if first.kind == "probability":
            stays, shares = 1 - total(p for _, p in group), [(x.target, p) for x, p in group]
        elif source in rates:
            stays = exp(-rates[source])
            shares = [(x.target, rate * saturation(rates[source])) for x, rate in group]
        else:
            stays, shares = exp(-amount), [(first.target, -expm1(-amount))]
        exits.append(Exit(source, stays, tuple(shares)))
    pairs = zip(moves, amounts, strict=True)
    return Stage(tuple(exits), tuple((x.target, n) for x, n in pairs if x.target and not x.source))


def _strains(step: Mapping[str, Expr], infected: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The groups of infected compartments that, while rare, do not feed one another.

    Each is named after its first member that starts with I, or else after its first.
    """
    linear = derivative({name: step[name] for name in infected}, tangents(infected))
    linear = substitute(linear, dict.fromkeys(infected, ZERO))
    group = {name: {name} for name in infected}
    for name, source in _feeds(linear):
        joined = group[name] | group[source]
        group |= dict.fromkeys(joined, joined)
    strains = (tuple(x for x in infected if x in group[name]) for name in infected)
    return {next((x for x in each if x.startswith("I")), each[0]): each for each in strains}


def _feeds(linear: Mapping[str, Expr]) -> Iterator[tuple[str, str]]:
    for name, slope in linear.items():
        used = set(symbols_in([slope]))
        yield from ((name, source) for source in linear if tangent_name(source) in used)
