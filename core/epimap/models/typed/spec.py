"""Users' own models as a request states them, and the faults they can have."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field

from epimap.errors import Fault, pointer
from epimap.language.formula import FormulaError, TooDeepError, UnknownFunctionError, parse
from epimap.language.naming import LONGEST_NAME, Names, is_name
from epimap.limits import Limits
from epimap.models.model import system_of
from epimap.models.spec import ModelSpec
from epimap.models.typed.map import Amount, Move, TypedMap
from epimap.reading.fields import Fields, choice, read_number
from epimap.reading.wording import listed, shown, suggestion
from epimap.symbolic.expression import Expr, cost, ordered

Path = tuple[str | int, ...]


def _as_text(value: object) -> object:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return repr(read_number(value)) if is_number else value


Formula = Annotated[str, BeforeValidator(_as_text, json_schema_input_type=str | float)]
_MOST_NAMES = 1024


class TypedSpec(ModelSpec):
    definitions: dict[str, Formula] = Field(default_factory=dict, max_length=_MOST_NAMES)
    """Names for parts of formulas, as in {"N": "S + I"}. Left out, there are none."""
    infected: list[str] = Field(default_factory=list, max_length=_MOST_NAMES)
    """The infected compartments. Left out, there are no thresholds and no `persists`."""

    @abstractmethod
    def declared(self) -> list[tuple[str, Path]]:
        """Each compartment, and where the request names it."""

    def formulas(self) -> Iterator[tuple[Path, str]]:
        return ((("definitions", name), text) for name, text in self.definitions.items())

    @abstractmethod
    def source(self, varied: Collection[str] = ()) -> TypedMap: ...

    def admits(self, name: str, value: Any) -> Any:
        return (value >= 0) & (value <= 1) if name in self._probabilities(name) else True

    def why_out_of_range(self, name: str, value: float) -> str:
        return _no_probability(f"{name} is a probability, and it", value)

    def _probabilities(self, *varied: str) -> Collection[str]:
        """The parameters that are probabilities."""
        return ()

    def why_unknown(self, name: str) -> str | None:
        if name in self.definitions or name in dict(self.declared()):
            return f"{name} is not a parameter. {suggestion(name, self.parameters)}"
        return None if is_name(name) else _not_a_name(name)

    def faults(self, varied: Mapping[str, str]) -> Iterator[Fault]:
        yield from super().faults(varied)
        system = system_of(self.source(varied))
        for name in sorted(self.schedules.keys() - system.parameters):
            if self.why_unknown(name):
                continue
            advice = suggestion(name, system.parameters)
            detail = f"No formula uses {shown(name)}, so its schedule has no effect. {advice}"
            yield Fault(pointer("model", "schedules", name), detail)

    def fatal_faults(self, varied: Mapping[str, str], limits: Limits) -> Iterator[Fault]:
        # Each check relies on those before it, and the first ones bound the work of the rest.
        checks = (
            self._size_faults(limits),
            self._meaning_faults(varied, limits),
            self._circles(varied),
            self._growth_faults(varied, limits),
        )
        for check in checks:
            if (first := next(check, None)) is not None:
                yield first
                yield from check
                return

    def _size_faults(self, limits: Limits) -> Iterator[Fault]:
        count, fewer = len(self.declared()), "Use fewer."
        yield from limits.check("max_compartments", count, "compartments", "/model", fewer)
        for path, text in self.formulas():
            at, advice = pointer("model", *path), "Name its parts in definitions."
            yield from limits.check("max_formula_length", len(text), "characters", at, advice)
        # No operation takes ten characters to write, and each formula leads to one.
        lengths = [len(text) for _, text in self.formulas()]
        least = max(sum(lengths) // 10 + len(self.parameters), len(lengths))
        yield from limits.check("max_model_size", least, "operations or more", "/model", fewer)

    def _meaning_faults(self, varied: Mapping[str, str], limits: Limits) -> Iterator[Fault]:
        yield from self._name_faults()
        yield from self._compartment_faults()
        names = Names([*dict(self.declared()), *self.values, *varied, *self.definitions])
        for path, text in self.formulas():
            try:
                used = parse(text, limits.max_formula_depth).names
                unknown = [name for name in used if not names.meaning(name)][:5]
                found = [(used[name], names.why_unknown(name)) for name in unknown]
            except TooDeepError as error:
                limit = limits.describe("max_formula_depth")
                found = [(error.column, f"{error.detail}; {limit}. Name parts in definitions.")]
            except UnknownFunctionError as error:
                found = [(error.column, error.explained(is_name=bool(names.meaning(error.name))))]
            except FormulaError as error:
                found = [(error.column, error.detail)]
            place = ".".join(str(key)[:LONGEST_NAME] for key in path)
            for column, detail in found:
                yield Fault(pointer("model", *path), f"{place}, column {column}: {detail}")

    def _name_faults(self) -> Iterator[Fault]:
        places = self.declared() + [(name, ("parameters", name)) for name in self.parameters]
        places += [(name, ("definitions", name)) for name in self.definitions]
        seen: dict[str, Path] = {}
        for name, path in places:
            if not is_name(name):
                yield Fault(pointer("model", *path), _not_a_name(name))
            elif name in seen:
                detail = f"{name} is already in {seen[name][0]}. A name can stand for one thing."
                yield Fault(pointer("model", *path), detail)
            seen.setdefault(name, path)

    def _compartment_faults(self) -> Iterator[Fault]:
        for index, name in enumerate(self.infected):
            yield from self._known(name, "infected", index)
        for name in (name for name, count in Counter(self.infected).items() if count > 1):
            yield Fault("/model/infected", f"{shown(name)} is in infected twice. Send it once.")

    def _known(self, name: str | None, *path: str | int) -> Iterator[Fault]:
        known = dict(self.declared())
        if name is not None and name not in known:
            detail = f"Unknown compartment {shown(name)}. {suggestion(name, known)}"
            yield Fault(pointer("model", *path), detail)

    def _circles(self, varied: Collection[str]) -> Iterator[Fault]:
        try:
            TopologicalSorter(self.source(varied).needs()).prepare()
        except CycleError as error:
            circle = error.args[1][::-1]
            yield Fault(
                pointer("model", "definitions", circle[0]),
                f"The definitions go in a circle: {' needs '.join(circle[:12])}. "
                "A value from the step before needs a compartment of its own.",
            )

    def _growth_faults(self, varied: Collection[str], limits: Limits) -> Iterator[Fault]:
        system = system_of(self.source(varied))
        size = cost(ordered([*system.step.values(), *system.outputs.values()]))
        yield from limits.check("max_model_size", size, "operations", "/model", "Simplify it.")


def _no_probability(subject: str, value: float) -> str:
    advice = ' For a rate, send "rate" instead.' * (value > 1)
    return f"{subject} is {shown(value)}; it must be between 0 and 1.{advice}"


def _not_a_name(text: str) -> str:
    return (
        f"{shown(text)} cannot be a name. Use up to {LONGEST_NAME} letters, digits and _, "
        "starting with a letter."
    )


class EquationsModel(TypedSpec):
    """Any map, as a formula for each compartment's next value."""

    family: Annotated[Literal["equations"], choice(Literal["equations"])]
    """Says that the model is written as equations."""
    equations: Annotated[dict[str, Formula], Field(min_length=1)]
    """Send each compartment's next value, as in {"x": "r*x*(1 - x)"}."""
    new_infections: dict[str, Formula] = Field(default_factory=dict)
    """The newly infected part of each infected compartment's next value. Left out, R0 is null."""

    def declared(self) -> list[tuple[str, Path]]:
        return [(name, ("equations", name)) for name in self.equations]

    def formulas(self) -> Iterator[tuple[Path, str]]:
        yield from ((("equations", name), text) for name, text in self.equations.items())
        yield from super().formulas()
        yield from ((("new_infections", k), text) for k, text in self.new_infections.items())

    def source(self, varied: Collection[str] = ()) -> TypedMap:
        return TypedMap(
            tuple(self.equations),
            frozenset([*self.values, *varied]) - {*self.equations, *self.definitions},
            tuple(self.definitions.items()),
            tuple(self.infected),
            equations=tuple(self.equations.items()),
            new_infections=tuple(self.new_infections.items()),
        )

    def _compartment_faults(self) -> Iterator[Fault]:
        yield from super()._compartment_faults()
        for name in self.new_infections:
            yield from self._known(name, "new_infections", name)


class Flow(Fields):
    """A move with a `rate` or a `probability`, or a `count` of arrivals."""

    model_config = ConfigDict(serialize_by_alias=True)

    source: str | None = Field(None, alias="from")
    """Left out for arrivals."""
    to: str | None = None
    """Left out for deaths."""
    rate: Formula | None = None
    """Per step: a share 1 − exp(−rate) moves. Left out for a probability or a count."""
    probability: Formula | None = None
    """The share that moves in a step, from 0 to 1. Left out for a rate or a count."""
    count: Formula | None = None
    """How many arrive in a step. Left out for a move."""

    @property
    def amounts(self) -> dict[Amount, str]:
        given: dict[Amount, str | None]
        given = {"rate": self.rate, "probability": self.probability, "count": self.count}
        return {kind: text for kind, text in given.items() if text is not None}

    def why_invalid(self) -> str | None:
        if len(self.amounts) != 1:
            has = listed(self.amounts) or "none"
            return f"A flow has one of rate, probability and count; this one has {has}."
        if self.count is not None and (self.source is not None or self.to is None):
            return 'A count is for arrivals: it has "to" and no "from". A move has a rate.'
        if self.count is None and self.source is None:
            return 'A rate or probability needs "from". For arrivals, send a count.'
        if self.source == self.to:
            return "The flow leads back to its own compartment. Those who do not leave stay."
        return None


class FlowsModel(TypedSpec):
    """Stages of moves between compartments. Each stage moves those that the one before left."""

    family: Annotated[Literal["flows"], choice(Literal["flows"])]
    """Says that the model is written as flows."""
    compartments: Annotated[list[str], Field(min_length=1)]
    """Send the compartments' names, as in ["S", "I"]."""
    stages: Annotated[
        list[Annotated[list[Flow], Field(max_length=4096)]], Field(min_length=1, max_length=64)
    ]
    """Send a list of stages, each a list of flows such as {"from": "I", "to": "S", "rate": 1}."""

    def declared(self) -> list[tuple[str, Path]]:
        return [(name, ("compartments", i)) for i, name in enumerate(self.compartments)]

    def formulas(self) -> Iterator[tuple[Path, str]]:
        for i, stage in enumerate(self.stages):
            for j, flow in enumerate(stage):
                yield from ((("stages", i, j, k), text) for k, text in flow.amounts.items())
        yield from super().formulas()

    def source(self, varied: Collection[str] = ()) -> TypedMap:
        stages = (
            (Move(flow.source, flow.to, *given) for flow in stage for given in flow.amounts.items())
            for stage in self.stages
        )
        return TypedMap(
            tuple(self.compartments),
            frozenset([*self.values, *varied]) - {*self.compartments, *self.definitions},
            tuple(self.definitions.items()),
            tuple(self.infected),
            stages=tuple(map(tuple, stages)),
        )

    def faults(self, varied: Mapping[str, str]) -> Iterator[Fault]:
        yield from super().faults(varied)
        for path, amount in self._amounts(varied):
            if amount.op == "constant" and not 0 <= amount.value <= 1:
                yield Fault(
                    pointer("model", *path), _no_probability("The probability", amount.value)
                )
        for name in self._probabilities(*varied):
            given = {("parameters", name): [self.parameters.get(name, 0.0)] * (name not in varied)}
            if name in self.schedules:
                given["schedules", name] = list(self.schedules[name].numbers)
            for place, values in given.items():
                for value in [x for x in values if not 0 <= x <= 1][:1]:
                    yield Fault(pointer("model", *place), self.why_out_of_range(name, value))

    def _amounts(self, varied: Collection[str]) -> Iterator[tuple[Path, Expr]]:
        source = self.source(varied)
        return ((at, source.read(x)) for at, x in self.formulas() if at[3:] == ("probability",))

    def _probabilities(self, *varied: str) -> Collection[str]:
        # Other varied parameters are unknown names here, which are read as they stand.
        names = (x.name for _, x in self._amounts(varied) if x.op == "symbol")
        return sorted({*names} & {*self.values, *varied})

    def _compartment_faults(self) -> Iterator[Fault]:
        yield from super()._compartment_faults()
        for i, stage in enumerate(self.stages):
            kinds: dict[str | None, Collection[str]] = {}
            for j, flow in enumerate(stage):
                yield from self._known(flow.source, "stages", i, j, "from")
                yield from self._known(flow.to, "stages", i, j, "to")
                why = flow.why_invalid()
                if not why and kinds.setdefault(flow.source, [*flow.amounts]) != [*flow.amounts]:
                    why = (
                        f"This stage has both a rate and a probability out of {shown(flow.source)}."
                        " Use one kind, or two stages."
                    )
                if why:
                    yield Fault(pointer("model", "stages", i, j), why)
