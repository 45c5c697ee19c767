"""What a script sets up before its loop: numbers, arrays, and the values of the counter."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from epimap.language.formula import FormulaError, Token, shift_of
from epimap.language.meaning import number_in
from epimap.language.text.blocks import Function, Line, Loop, Statement, lines_in, matched
from epimap.language.text.evaluation import (
    Evaluation,
    TooLargeError,
)
from epimap.language.text.reader import Vocabulary
from epimap.language.text.tokens import closing, split
from epimap.reading.wording import listed
from epimap.symbolic.expression import (
    ONE,
    ZERO,
    Expr,
    constant,
    ordered,
    symbol,
    symbols_in,
    transformed,
    verbatim,
)

_FILLS = {
    "zeros": ZERO,
    "numeric": ZERO,
    "double": ZERO,
    "integer": ZERO,
    "zeros_like": ZERO,
    "ones": ONE,
}
_UNSET = ("empty", "nan", "NaN", "vector", "list", "empty_like")


@dataclass
class Before:
    """What a name holds before the loop: a number, which is also an array's first, or an array."""

    items: dict[int, Expr] = field(default_factory=dict)
    fill: Expr | None = None
    is_array: bool = False
    grid: tuple[Expr, Expr] | None = None
    """For evenly spaced numbers, the first and the stride."""
    is_whole: bool = False
    """Whether its type drops fractions."""
    unread: FormulaError | None = None
    """Why its value is not known. That matters only if the model needs it."""


class Preamble(Evaluation):
    def __init__(
        self,
        words: Vocabulary,
        functions: Mapping[str, Function],
        loop: Loop,
        given: Collection[str],
    ) -> None:
        super().__init__(words, functions)
        self._given = given
        self._loop, self._base = loop, int(words.dialect != "python")
        self._lines = [*lines_in(loop.body)]
        self._assigned = {name for line in self._lines for name in line.targets}
        self._counter = loop.head[0].text if loop.head else ""
        self._before: dict[str, Before] = {}
        self._formulas: list[tuple[str, Expr, int]] = []
        """Each value that is assigned, under the symbol `value:` and its place here."""
        self._first: Expr | None = None
        self._stride = ONE
        self._inside, self._prepared = False, 0
        self._now: dict[str, Expr] = {}
        """What this pass has assigned."""
        self._shifts: dict[str, int | None] = {}
        """Where each array is written, from the counter; None at its end."""
        self._depths: dict[str, int] = {}
        """How many passes back each name is read."""
        self._sure_depths: dict[str, int] = {}
        """The same, leaving out what only a branch reads."""
        self._branches = 0

    def _prepare(self, statement: Statement) -> None:
        self.column = statement.column
        if isinstance(statement, Function):
            return
        lines = [*lines_in([statement])]
        if isinstance(statement, Loop) and statement.head:
            self._before.pop(statement.head[0].text, None)
        if not any(x.assigns for x in lines):
            if isinstance(statement, Line) and not statement.is_irrelevant:
                raise FormulaError(
                    self.column,
                    "this line is not read, and may change the model. Remove it, or make it "
                    "a comment.",
                )
            self.written.skipped.append(self.column)
            return
        try:
            if not isinstance(statement, Line):
                raise FormulaError(
                    self.column,
                    "a value is set in a branch or a loop of its own. Write it as a formula, "
                    "such as if(t > 30, a, b).",
                )
            self._assign_before(statement)
        except TooLargeError:
            raise
        except FormulaError as error:
            self.written.skipped.append(self.column)
            for name in (name for line in lines for name in line.targets):
                self._before[name] = Before(unread=error)

    def _assign_before(self, line: Line) -> None:
        if (
            len(line.sides) == 2
            and len(line.sides[0]) == 1
            and line.sides[1][1:]
            and (grid := self._range(line.sides[1]))
        ):
            # Python's whole numbers make an array that holds no fractions.
            is_whole = not self._base and all((self._number(x) or 0.0).is_integer() for x in grid)
            self._before[line.targets[0]] = Before(is_array=True, grid=grid, is_whole=is_whole)
            self.written.skipped.append(self.column)
            return
        if any(x.text == ":" for x in line.sides[0]):
            detail = (
                "a part of an array is set here. Write a formula of the step, or send a schedule."
            )
            raise FormulaError(self.column, detail)
        right = self.parsed(line.sides[-1])
        lefts = [self.parsed(left, left=True) for left in line.sides[:-1]]
        if (
            right.op == "call"
            and right.args[0].name == "list"
            and {x.op for x in right.args[1:]} == {"named"}
        ):
            fields = [x.args for x in right.args[1:]]
            pairs = [
                (symbol(f"{x.name}_{k.name}"), self._held(y)) for x in lefts for k, y in fields
            ]
        elif right.op == "list" or all(x.op != "list" for x in lefts):
            pairs = [(x, self._held(y)) for left in lefts for x, y in self.paired(left, right)]
        else:
            value = self.value(right)
            pairs = [
                (x, Before({self._base: y})) for left in lefts for x, y in self.paired(left, value)
            ]
        names = {ordered([left])[0].name for left, _ in pairs} | {right.name} - {""}
        is_shared = (len(lefts) > 1 or right.op == "symbol") and right.name != "None"
        changed = names & self._assigned
        if not self._base and is_shared and changed and any(x.is_array for _, x in pairs):
            detail = f"{listed(sorted(names))} are one array in Python. Make one for each."
            raise FormulaError(self.column, detail)
        for left, held in pairs:
            name = ordered([left])[0].name
            if left.op == "symbol":
                items = {i: self._noted(name, x) for i, x in held.items.items()}
                self._before[name] = replace(held, items=items)
                self.written.skipped += [self.column] * (held.is_array and not items)
                continue
            if left.op not in ("call", "index") or left.args[0].op != "symbol":
                raise FormulaError(self.column, "the left of = must be a name, or one element.")
            array = self._before.setdefault(name, Before())
            appends = len(left.args) == 2 and shift_of(left.args[1:], "end") == 1
            index = self._base + len(array.items) if appends else self._index(left)
            if held.is_array or held.unread:
                raise held.unread or FormulaError(
                    self.column, f"{name} is given a vector. Use groups for that."
                )
            array.items[index], array.is_array = self._noted(name, held.items[self._base]), True

    def _held(self, right: Expr) -> Before:
        """An array that is set aside, or a value."""
        function, args = (right.args[0].name, right.args[1:]) if right.op == "call" else ("", ())
        try:
            if function in self.functions or (function == "double" and self.words.dialect != "r"):
                function = ""
            if function in _FILLS and args in ((), (ZERO,)):
                return Before(is_array=True)
            if function in (*_FILLS, *_UNSET) or right.name in ("NULL", "NA", "None"):
                is_whole = any(
                    x.startswith(("int", "uint"))
                    for x in symbols_in(y.args[1] for y in args[1:] if y.op == "named")
                )
                return Before(fill=_FILLS.get(function), is_array=True, is_whole=is_whole)
            if function in ("rep", "full", "matrix") and len(args) > 1:
                fill = args[function == "full"]
                if fill.op == "named":
                    fill = fill.args[1] if fill.args[0].name in ("x", "data") else symbol("NA")
                return Before(
                    fill=None if fill.name in ("NA", "nan") else self.value(fill), is_array=True
                )
            if function == "array" and len(args) == 1:
                return self._held(args[0])
            if right.op == "mul" and (
                arrays := [
                    x
                    for x in right.args
                    if x.op == "list" or (x.op == "call" and x.args[0].name == "ones")
                ]
            ):
                other = right.args[right.args[0] is arrays[0]]
                if arrays[0].op == "call" or (len(arrays[0].args) == 1 and not self._base):
                    fill = other if arrays[0].op == "call" else arrays[0].args[0]
                    return Before(
                        fill=None if fill.name == "None" else self.value(fill), is_array=True
                    )
            if right.op == "add" and right.args[0].op == "list" and not self._base:
                return self._padded(right.args[0].args, self._held(right.args[1]))
            if right.op == "list":
                last = self._held(right.args[-1]) if right.args[1:] and self._base else Before()
                return (
                    self._padded(right.args[:-1], last)
                    if last.is_array
                    else self._padded(right.args, Before(is_array=True))
                )
            if right.name in self._before and self._before[right.name].is_array:
                return replace(self._before[right.name])
            return Before({self._base: self.value(right)})
        except TooLargeError:
            raise
        except FormulaError as error:
            self.written.skipped.append(self.column)
            return Before(unread=error)

    def _padded(self, first: Sequence[Expr], rest: Before) -> Before:
        """Values with room after them, as in [N0, zeros(1, n)]."""
        if rest.items or not rest.is_array:
            raise FormulaError(
                self.column, "arrays are joined here. Set their first values singly."
            )
        return replace(rest, items=dict(enumerate(map(self.value, first), self._base)))

    def _index(self, node: Expr) -> int:
        index = self._number(self.value(node.args[1])) if len(node.args) == 2 else None
        if index is None or not index.is_integer() or index < self._base:
            name = node.args[0].name
            raise self.fault(
                name,
                f"this index of {name} is not read. An array has one, which is the loop's "
                "counter plus or minus a number.",
            )
        return int(index)

    def _number(self, formula: Expr) -> float | None:
        """Its value, by the text's own numbers."""
        return number_in(self._resolved(formula, {}))

    def _noted(self, name: str, value: Expr) -> Expr:
        self._formulas.append((name, value, self.column))
        return symbol(f"value:{len(self._formulas) - 1}")

    def _direction(self, first: Expr, last: Expr) -> Expr:
        """R's ranges count down where they end below their start."""
        with suppress(FormulaError):
            span = verbatim("sub", self.value(last), first)
            if self.words.dialect == "r" and (self._number(span) or 0) < 0:
                return constant(-1)
        return ONE

    def _range(self, tokens: Sequence[Token]) -> tuple[Expr, Expr] | None:
        """The first value and the stride, if these are evenly spaced numbers."""
        with suppress(FormulaError):
            if tokens and tokens[0].text in ("(", "[") and closing(tokens, 0) == len(tokens) - 1:
                tokens = tokens[1:-1]
            if len(parts := split(tokens, ":")) in (2, 3) and self._base:
                if split(tokens, ",", *("*", "/") * (self.words.dialect == "r"))[1:]:
                    return None
                # R reads 1:n-1 as (1:n) - 1.
                tail = parts[1][len(split(parts[1], "+", "-")[0]) :] * (self.words.dialect == "r")
                first = self.value(self.parsed([*parts[0], *tail]))
                if len(parts) == 3:
                    return first, self.value(self.parsed(parts[1]))
                # The end may be in words that are not read, such as numel(t(:)).
                with suppress(FormulaError):
                    return first, self._direction(first, self.parsed(parts[1]))
                return first, ONE
            call = self.parsed(tokens)
            if call.op != "call":
                return self._before.get(call.name, Before()).grid
            function = call.args[0].name
            if function in ("seq_len", "seq_along"):
                return ONE, ONE
            given = [
                (x.args[0].name, x.args[1]) if x.op == "named" else ("", x) for x in call.args[1:]
            ]
            args = dict(matched(("from", "to", "by"), given))
            if function == "linspace" and {*args} == {"from", "to", "by"}:
                first, last, count = (self.value(args[x]) for x in ("from", "to", "by"))
                return first, verbatim(
                    "div", verbatim("sub", last, first), verbatim("sub", count, ONE)
                )
            if function in ("range", "xrange", "arange", "seq") and {*args} <= {"from", "to", "by"}:
                first = self.value(args.get("from", ONE)) if len(args) > 1 else constant(self._base)
                if "by" in args:
                    return first, self.value(args["by"])
                return first, self._direction(first, args.get("to", first))
        return None

    def _resolved(self, root: Expr, names: Mapping[Expr, Expr]) -> Expr:
        """With each value under its name, or written out if it has none."""
        done = dict(names)
        needed, stack = set[int](), [root]
        while stack:
            for name in symbols_in([stack.pop()]):
                if (
                    name.startswith("value:")
                    and symbol(name) not in done
                    and int(name[6:]) not in needed
                ):
                    needed.add(int(name[6:]))
                    stack.append(self._formulas[int(name[6:])][1])

        def rule(node: Expr, args: list[Expr]) -> Expr:
            self.spend(1)
            return done.get(node) or (verbatim(node.op, *args) if args else node)

        for i in sorted(needed):
            done[symbol(f"value:{i}")] = transformed(self._formulas[i][1], rule)
        return transformed(root, rule)
