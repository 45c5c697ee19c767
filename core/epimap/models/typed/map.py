"""A model that the user wrote, as equations or as flows, made into a system."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from graphlib import TopologicalSorter
from typing import Literal

from epimap.caches import cached_property
from epimap.language.formula import parse
from epimap.language.naming import Names
from epimap.models.stages import Exit, Stage, after, expected
from epimap.models.structure.parts import Structure
from epimap.models.system import Start, System, initial_name
from epimap.symbolic.expression import (
    ZERO,
    Expr,
    dependents,
    exp,
    expm1,
    if_equal,
    minimum,
    ordered,
    rebuilt,
    saturation,
    symbol,
    total,
)
from epimap.symbolic.rewriting import keeping_digits, never_just_below_zero, with_limits
from epimap.tolerances import CANCELLED

Formulas = tuple[tuple[str, str], ...]
Amount = Literal["rate", "probability", "count"]


@dataclass(frozen=True)
class Move:
    source: str | None
    target: str | None
    kind: Amount
    formula: str


@dataclass(frozen=True)
class TypedMap:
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

    @cached_property
    def defined(self) -> dict[str, Expr]:
        """Each definition, in terms of compartments and parameters."""
        texts, defined = dict(self.definitions), dict[str, Expr]()
        for name in TopologicalSorter(self.needs()).static_order():
            defined[name] = self._read(texts[name], defined)
        return defined

    def read(self, text: str) -> Expr:
        return self._read(text, self.defined)

    def _read(self, text: str, defined: Mapping[str, Expr]) -> Expr:
        def rule(node: Expr) -> Expr:
            if node.op != "symbol":
                return keeping_digits(node)
            meaning = self.names.meaning(node.name) or node
            return defined.get(meaning.name, meaning)

        return rebuilt(parse(text).expression, rule)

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


def typed_system(typed: TypedMap) -> System:
    """The map as it is stated. Each infected compartment is a strain until structure is found."""
    state, infected = {name: symbol(name) for name in typed.compartments}, typed.infected
    read = {move.formula: typed.read(move.formula) for moves in typed.stages for move in moves}
    fragile = _sometimes_undefined(read.values(), state)
    amounts = [
        [_moving_no_one(move, read[move.formula], fragile) for move in moves]
        for moves in typed.stages
    ]
    stages = [
        _leaving_none_negative(_stage(moves, own, _total_rates(moves, own)))
        for moves, own in zip(typed.stages, amounts, strict=True)
    ]
    if stages:
        step, new = expected(stages, state, infected)
    else:
        step = {name: typed.read(text) for name, text in typed.equations}
        new = {name: typed.read(text) for name, text in typed.new_infections}
    shown = {"new_infections": total(with_limits(new, infected).values())} if new else {}
    return System(
        step=step,
        columns=state,
        outputs=shown | typed.defined | state,
        start=partial(_start, typed),
        structure=Structure({name: (name,) for name in infected}),
        new_infections=dict.fromkeys(infected, ZERO) | new if new else None,
        nonnegative=state if infected or stages else {},
        stages=tuple(stages),
        probabilities=_margins(typed, amounts),
        one_sided=True,
    )


def _start(typed: TypedMap, start: Start) -> dict[str, Expr]:
    state = dict.fromkeys(typed.compartments, ZERO)
    return state | {name: symbol(initial_name(name)) for name in start.named}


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


def _sometimes_undefined(amounts: Collection[Expr], compartments: Collection[str]) -> set[Expr]:
    """The nodes that may be undefined in some states."""
    moving, found = dependents(amounts, compartments), set[Expr]()
    for x in ordered(amounts):
        risks = x.args[1] in moving if x.op == "div" else x.op in ("log", "pow") and x in moving
        if risks or not found.isdisjoint(x.args):
            found.add(x)
    return found


def _moving_no_one(move: Move, amount: Expr, fragile: Collection[Expr]) -> Expr:
    """The amount, or 0 where it is undefined while its compartment is empty, as I/N is."""
    if move.source is None or amount not in fragile:
        return amount
    return if_equal(symbol(move.source), 0, if_equal(amount - amount, 0, amount, 0), amount)


def _leaving_none_negative(stage: Stage) -> Stage:
    """Probabilities that sum to 1 can leave −1e-16 behind."""
    exits = (
        replace(each, stays=never_just_below_zero(each.stays, 1))
        if len(each.shares) > 1 and each.stays.op != "exp"
        else each
        for each in stage.exits
    )
    return replace(stage, exits=tuple(exits))


def _margins(typed: TypedMap, amounts: Sequence[Sequence[Expr]]) -> dict[str, Expr]:
    """For each compartment, how far the amounts that leave it are from being out of range."""
    margins: dict[str, list[Expr]] = {}
    for moves, own in zip(typed.stages, amounts, strict=True):
        for source, group in _by_source(moves, own).items():
            shares = [amount for _, amount in group]
            left = [1 - total(shares)] * (group[0][0].kind == "probability")
            margins.setdefault(source, []).extend(shares + left)
    least = {name: reduce(minimum, each) + CANCELLED for name, each in margins.items()}
    return {
        name: if_equal(symbol(name), 0, 0, x)
        for name, x in least.items()
        if x.op != "constant" or x.value < 0
    }
