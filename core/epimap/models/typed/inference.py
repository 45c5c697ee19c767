"""What a text leaves unsaid: who is infected, and which terms are new infections."""

import re
from collections.abc import Collection
from functools import partial, reduce

from epimap.models.model import Model
from epimap.models.structure.probes import Probes
from epimap.models.typed.map import TypedMap
from epimap.symbolic.expression import ZERO, Expr, symbols_in, verbatim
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
    compartment. None if one such is negative, or does not vanish with the uninfected."""
    means, definitions = source.means, dict(source.definitions)
    healthy = [name for name in source.compartments if name not in carriers]

    def reads(formula: Expr) -> tuple[bool, bool]:
        names = {*symbols_in([means.read(formula)])}
        return not names.isdisjoint(carriers), not names.isdisjoint(healthy)

    def is_infection(term: Expr) -> bool:
        value = means.read(term)
        return not probes.nonzero([value], [healthy, carriers]).any() and bool(
            (probes([value]) >= 0).all()
        )

    def terms(formula: Expr, depth: int = 0) -> list[Expr]:
        """Products are multiplied out only as far as parts the infections from the rest."""
        if depth > _DEEPEST or (
            depth and not all(reads(formula)) and formula.op not in ("add", "sub")
        ):
            return [formula]
        name = (source.names.meaning(formula.name) or formula).name
        if name in definitions:
            return [formula] if is_infection(formula) else terms(definitions[name], depth + 1)
        if formula.op in ("add", "sub"):
            found, rest = [], formula
            while rest.op in ("add", "sub"):
                found += [
                    x if rest.op == "add" else verbatim("neg", x)
                    for x in terms(rest.args[1], depth + 1)
                ][::-1]
                rest = rest.args[0]
            return [*terms(rest, depth + 1), *found[::-1]]
        if formula.op == "max" and ZERO in formula.args:
            return terms(formula.args[formula.args[0] is ZERO], depth + 1)
        if formula.op == "neg":
            return [verbatim("neg", x) for x in terms(formula.args[0], depth + 1)]
        if formula.op in ("mul", "div") and not is_infection(formula):
            a, b = formula.args
            if formula.op == "div" or not (reads(b)[1] or (reads(b)[0] and not reads(a)[0])):
                return [verbatim(formula.op, x, b) for x in terms(a, depth + 1)]
            return [verbatim("mul", a, x) for x in terms(b, depth + 1)]
        return [formula]

    found = {}
    for name, formula in source.equations:
        mixed = [x for x in terms(formula) if all(reads(x))] if name in source.infected else []
        if not all(map(is_infection, mixed)):
            return None
        if mixed:
            found[name] = as_text(reduce(partial(verbatim, "add"), mixed), {})
    return found or None
