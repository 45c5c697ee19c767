"""What both kinds of text share: functions written out, and the model that is being written."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from epimap.language.formula import DRAWS, FormulaError, Token
from epimap.language.meaning import number_in
from epimap.language.text.blocks import Branch, Function, Line, Statement, matched
from epimap.language.text.reader import Vocabulary
from epimap.reading.wording import listed
from epimap.symbolic.expression import (
    ONE,
    ZERO,
    Expr,
    constant,
    ordered,
    symbol,
    transformed,
    verbatim,
)
from epimap.symbolic.printing import as_text

Locals = dict[str, Expr]

_MOST_WORK, _MOST_CALLS_DEEP, _LARGEST_FORMULA = 200_000, 20, 4000
_RESULT, _RETURNED = "return:", "returned:"
_IN_ONE_BRANCH = symbol("partial:")
_OWN_RULES = ("call", "index", "named", "next")
_SAME_NUMBER = ("float", "double", "as_numeric", "as_double")
_WHOLE_PART = ("int", "fix", "trunc", "as_integer")


@dataclass
class Written:
    """A text as the fields of a JSON model."""

    equations: dict[str, str] = field(default_factory=dict)
    stages: list[list[dict[str, str]]] = field(default_factory=list)
    definitions: dict[str, str] = field(default_factory=dict)
    parameters: dict[str, Any] = field(default_factory=dict)
    initial: dict[str, Any] = field(default_factory=dict)
    groups: dict[str, list[str]] = field(default_factory=dict)
    infected: list[str] | None = None
    new_infections: dict[str, str] = field(default_factory=dict)
    schedules: dict[str, Any] = field(default_factory=dict)
    compartments: list[str] = field(default_factory=list)

    columns: dict[tuple[str | int, ...], int] = field(default_factory=dict)
    """Where the text gives each entry of those fields."""
    missing: dict[str, int] = field(default_factory=dict)
    """The names that have no value, and where each is first used."""
    skipped: list[int] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)


class Evaluation(ABC):
    """Turns a statement's formula into one of the model's."""

    def __init__(self, words: Vocabulary, functions: Mapping[str, Function]) -> None:
        self.words, self.functions, self.written = words, functions, Written()
        self.column, self.uses = 1, dict[str, int]()
        """The statement that is being read, and where each name was last used."""
        self._work, self._calls = 0, 0

    @abstractmethod
    def variable(self, name: str) -> Expr:
        """The value of a name that is no function's own."""

    @abstractmethod
    def element(self, node: Expr, own: Locals) -> Expr:
        """The value of a name with an index."""

    @abstractmethod
    def draw(self, node: Expr) -> Expr:
        """A name for a draw, so that it is made once however often its value is used."""

    def fault(self, name: str, detail: str) -> FormulaError:
        return FormulaError(max(self.uses.get(name, 0), self.column), detail)

    def parsed(self, tokens: Sequence[Token], *, left: bool = False) -> Expr:
        found = self.words.read(tokens, self.column, left=left)
        self.uses |= found.names
        return found.expression

    def spend(self, terms: int) -> None:
        self._work += terms
        if self._work > _MOST_WORK:
            detail = f"written out, the text has over {_MOST_WORK} terms, which is the limit."
            raise TooLargeError(self.column, detail)

    def value(self, root: Expr, own: Locals | None = None) -> Expr:
        own = own or {}

        def rule(node: Expr, args: list[Expr]) -> Expr:
            self.spend(1)
            if own.get(node.name) is _IN_ONE_BRANCH:
                detail = f"{node.name} gets a value in only one branch. Give it one before the if."
                raise self.fault(node.name, detail)
            if node.op == "symbol":
                return own.get(node.name) or self.variable(node.name)
            if node.op in _OWN_RULES:
                return self._applied(node, own)
            new = verbatim(node.op, *args) if args else node
            return self.draw(new) if node.op in DRAWS else new

        return transformed(root, rule, _OWN_RULES)

    def _applied(self, node: Expr, own: Locals) -> Expr:
        name = node.args[0].name
        if node.op == "named":
            raise self.fault(name, f"an argument with a name, such as {name}, is not read here.")
        if node.op == "call" and name in self.functions:
            return self._called(self.functions[name], node.args[1:], own)
        if node.op == "call" and len(node.args) == 2 and name in (*_SAME_NUMBER, *_WHOLE_PART):
            x = self.value(node.args[1], own)
            return (
                x
                if name in _SAME_NUMBER
                else verbatim("mul", verbatim("sign", x), verbatim("floor", verbatim("abs", x)))
            )
        if name in own:
            raise self.fault(name, f"{name} is a vector in a function. Pass each number by itself.")
        return self.element(node, own)

    def _called(self, function: Function, args: Sequence[Expr], outer: Locals) -> Expr:
        own = {}
        given = [(x.args[0].name, x.args[1]) if x.op == "named" else ("", x) for x in args]
        for name, formula in matched([*function.parameters], given):
            if name not in function.parameters:
                raise self.fault(
                    function.name,
                    f"{function.name} takes {listed(function.parameters) or 'nothing'}.",
                )
            own[name] = self.value(formula, outer)
        self._calls, column = self._calls + 1, self.column
        try:
            if self._calls > _MOST_CALLS_DEEP:
                raise self.fault(
                    function.name,
                    f"{function.name} calls itself, or calls nest past the limit of "
                    f"{_MOST_CALLS_DEEP}.",
                )
            for name, default in function.parameters.items():
                if not (default or name in own):
                    raise self.fault(function.name, f"{function.name} needs a value for {name}.")
                own[name] = own.get(name) or self.value(self.parsed(default), own)
            own[_RETURNED] = ZERO
            self._run(function.body, own)
        finally:
            self._calls, self.column = self._calls - 1, column
        results = [own.get(name) for name in function.results or [_RESULT]]
        if not all(results) or _IN_ONE_BRANCH in results:
            raise FormulaError(function.column, f"{function.name} gives no value.")
        values = [*filter(None, results)]
        return values[0] if len(values) == 1 else verbatim("list", *values)

    def _run(self, body: Sequence[Statement], own: Locals) -> None:
        for each in body:
            self.column = each.column
            if isinstance(each, Branch):
                condition, yes, no = (
                    self.value(self.parsed(each.condition), own),
                    dict(own),
                    dict(own),
                )
                self._run(each.body, yes)
                self._run(each.otherwise, no)
                for name in yes | no:
                    other = (yes | no)[name] if name == _RESULT else _IN_ONE_BRANCH
                    ends = yes.get(name, other), no.get(name, other)
                    partly = _IN_ONE_BRANCH in ends
                    own[name] = _IN_ONE_BRANCH if partly else choice_of(condition, *ends)
            elif not isinstance(each, Line):
                raise FormulaError(
                    each.column, "a loop or a function within a function is not read."
                )
            elif each.assigns:
                for left, value in self.assignments(each, own):
                    if left.op != "symbol":
                        raise FormulaError(
                            each.column, "a function may assign only to plain names."
                        )
                    own[left.name] = value
                    if self.words.dialect == "r":
                        own[_RESULT] = choice_of(own[_RETURNED], own.get(_RESULT, value), value)
            elif (returns := each.tokens[0].text == "return") or not each.is_irrelevant:
                value = self.value(self.parsed(each.tokens[returns:]), own)
                own[_RESULT] = choice_of(own[_RETURNED], own.get(_RESULT, value), value)
                own[_RETURNED] = ONE if returns else own[_RETURNED]

    def assignments(self, line: Line, own: Locals | None = None) -> list[tuple[Expr, Expr]]:
        """Each target with its value. All values are taken before any is assigned."""
        value = self.value(self.parsed(line.sides[-1]), own)
        return [
            x for left in line.sides[:-1] for x in self.paired(self.parsed(left, left=True), value)
        ]

    def paired(self, left: Expr, value: Expr) -> list[tuple[Expr, Expr]]:
        if left.op != "list":
            return [(left, value)]
        if value.op != "list" or len(value.args) != len(left.args):
            raise FormulaError(
                self.column,
                f"the left has {len(left.args)} names, so the right needs as many values.",
            )
        return list(zip(left.args, value.args, strict=True))

    def printed(self, formula: Expr) -> str:
        sizes: dict[Expr, int] = {}
        for node in ordered([formula]):
            sizes[node] = 1 + sum(sizes[x] for x in node.args)
            if node.op == "list":
                detail = (
                    "a list stands where one number should. Write decimals with a point, and use "
                    "groups for a vector."
                )
                raise FormulaError(self.column, detail)
            if sizes[node] > _LARGEST_FORMULA:
                raise TooLargeError(
                    self.column,
                    f"written out, this formula has over {_LARGEST_FORMULA} terms, which is "
                    "the limit.",
                )
        return as_text(formula, {})

    def given(self, formula: Expr) -> Any:
        """As `parameters` and `initial` take it: a number, a list or a formula."""
        if formula.op == "list" and all(
            x.op == "list" or number_in(x) is not None for x in formula.args
        ):
            return [self.given(x) for x in formula.args]
        number = number_in(formula)
        return self.printed(formula) if number is None else number


class TooLargeError(FormulaError):
    pass


def choice_of(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    if then is otherwise or condition.op == "constant":
        return then if condition.value else otherwise
    if then.op == otherwise.op == "list" and len(then.args) == len(otherwise.args):
        return verbatim("list", *map(partial(choice_of, condition), then.args, otherwise.args))
    return verbatim("if", condition, then, otherwise)


def shifted(formula: Expr, by: float) -> Expr:
    return verbatim("add" if by > 0 else "sub", formula, constant(abs(by))) if by else formula


def at_step(subject: Expr, shift: int) -> Expr:
    """As a JSON formula says it: S', S or S(t - 2)."""
    if shift == 1:
        return verbatim("next", subject)
    return verbatim("call", subject, shifted(symbol("t"), shift)) if shift else subject
