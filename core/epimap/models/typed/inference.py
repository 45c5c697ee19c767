"""What a text leaves unsaid: who is infected, and which terms are new infections."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import partial, reduce

from epimap.models.model import Model
from epimap.models.structure.probes import Probes
from epimap.models.typed.map import TypedMap
from epimap.symbolic.expression import ZERO, Expr, symbol, symbols_in, transformed, verbatim
from epimap.symbolic.printing import as_text

_DEEPEST = 12
_INFECTED = re.compile(r"[Ii](_\w+|[0-9]+)?|I[a-zA-Z]|(?i:infect(ed|ious|ives?)\w*)")


def named_infected(source: TypedMap) -> list[str]:
    lags = dict(source.lags)
    return [x for x in source.compartments if _INFECTED.fullmatch(x) and x not in lags]


def with_carriers(model: Model, source: TypedMap) -> list[str]:
    """The infected of `model`, and the carriers that they imply, but for lags."""
    lags, structure = dict(source.lags), model.system.structure
    carriers = {*structure.carriers, *source.infected} - {*lags, *structure.counts}
    return [name for name in source.compartments if name in carriers]


def new_infections(
    source: TypedMap, probes: Probes, carriers: Collection[str]
) -> dict[str, str] | None:
    """The terms of each infected's equation that hold both an uninfected and an infected
    compartment. None if one such is negative, or could be parted in two ways."""
    healthy = [name for name in source.compartments if name not in carriers]
    means, definitions = source.means, dict(source.definitions)
    as_now = {symbol(f"{name}'"): symbol(name) for name in healthy}

    def by_heads(node: Expr, args: list[Expr]) -> Expr:
        """As a factor, the next value of S counts heads as S does, whatever births it holds."""
        args = [as_now.get(x, x) for x in args] if node.op == "mul" else args
        return verbatim(node.op, *args) if args else node

    counted = tuple((name, transformed(x, by_heads)) for name, x in source.definitions)
    heads = replace(source, definitions=counted).means

    def reads(formula: Expr) -> tuple[bool, bool]:
        names = {*symbols_in([means.read(formula)])}
        return not names.isdisjoint(carriers), not names.isdisjoint(healthy)

    def is_infection(term: Expr) -> bool:
        value = heads.read(transformed(term, by_heads))
        return not probes.nonzero([value], [healthy, carriers]).any() and bool(
            (probes([value]) >= 0).all()
        )

    def terms(formula: Expr, depth: int = 0, *, opens: bool) -> list[Expr]:
        """Products are multiplied out only as far as parts the infections from the rest. Unless
        it `opens`, a factor that holds only the uninfected stays whole."""
        within = partial(terms, depth=depth + 1, opens=opens)
        if not (opens or reads(formula)[0]):
            return [formula]
        name = (source.names.meaning(formula.name) or formula).name
        is_sum = formula.op in ("add", "sub") or (name in definitions and not reads(formula)[0])
        if depth > _DEEPEST or (depth and not all(reads(formula)) and not is_sum):
            return [formula]
        if name in definitions:
            return [formula] if is_infection(formula) else within(definitions[name])
        if formula.op in ("add", "sub"):
            found, rest = [], formula
            while rest.op in ("add", "sub"):
                found += [
                    x if rest.op == "add" else verbatim("neg", x) for x in within(rest.args[1])
                ][::-1]
                rest = rest.args[0]
            return [*within(rest), *found[::-1]]
        if formula.op == "max" and ZERO in formula.args:
            return within(formula.args[formula.args[0] is ZERO])
        if formula.op == "neg":
            return [verbatim("neg", x) for x in within(formula.args[0])]
        if formula.op in ("mul", "div") and not is_infection(formula):
            a, b = formula.args
            holds_the_infected = reads(b)[0] and not reads(a)[0] and b.name not in carriers
            if formula.op == "div" or not (reads(b)[1] or holds_the_infected):
                return [verbatim(formula.op, x, b) for x in within(a)]
            return [verbatim("mul", a, x) for x in within(b)]
        return [formula]

    def is_in_doubt(name: str, formula: Expr) -> bool:
        """In I + b*I*(S + mu), mu may be newborns who are infected, or a part of I's survival."""
        parts = {x: means.read(x) for x in terms(formula, opens=False)}
        own = {x for x, value in parts.items() if name in symbols_in([value])}
        stays = any((probes([parts[x]]) > 0).any() for x in own if not reads(x)[1])
        return any(
            (stays or x not in own) and (probes([value]) >= 0).all() and not is_infection(x)
            for x, value in parts.items()
            if all(reads(x))
        )

    typed: dict[str, tuple[str, int]] = {}
    for lag, earlier in source.lags:
        typed[lag] = (
            (typed[earlier][0], typed[earlier][1] + 1) if earlier in typed else (earlier, 1)
        )
    lags = {symbol(lag): f"{name}(t - {steps})" for lag, (name, steps) in typed.items()}
    found = {}
    for name, formula in (x for x in source.equations if x[0] in source.infected):
        mixed = [x for x in terms(formula, opens=True) if all(reads(x))]
        if not all(map(is_infection, mixed)) or is_in_doubt(name, formula):
            return None
        if mixed:
            found[name] = as_text(reduce(partial(verbatim, "add"), mixed), lags)
    return found or None
