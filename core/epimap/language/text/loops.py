"""A text with a loop over time, whose statements run in turn as they would in its own language.

One pass through the loop is followed with names for values. What it reads before it assigns is the
state, and what it leaves there is the next state.
"""

import itertools
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from epimap.language.formula import FormulaError, Token, not_a_function, parse, shift_of
from epimap.language.meaning import number_in
from epimap.language.text.blocks import Branch, Function, Line, Loop, Statement, lines_in, matched
from epimap.language.text.evaluation import (
    Evaluation,
    Locals,
    TooLargeError,
    Written,
    at_step,
    choice_of,
    shifted,
)
from epimap.language.text.reader import Vocabulary
from epimap.language.text.tokens import closing, split
from epimap.reading.wording import listed
from epimap.symbolic.expression import (
    CLOCK,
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
class _Before:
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


class Loops(Evaluation):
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
        self._before: dict[str, _Before] = {}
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

    def read(self, before: Sequence[Statement], after: Sequence[Statement]) -> Written:
        for each in before:
            self._prepare(each)
        self.column = self._loop.column
        self._first, self._stride = self._range(self._loop.head[2:]) or (None, ONE)
        self.written.skipped.append(self.column)
        self._inside, self._prepared = True, len(self._formulas)
        body = self._without_records(self._loop.body)
        self._run_body(body, named=True)
        self._write()
        self.written.skipped += [x.column for x in after if not isinstance(x, Function)]
        return self.written

    # Before the loop.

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
                self._before[name] = _Before(unread=error)

    def _assign_before(self, line: Line) -> None:
        if (
            len(line.sides) == 2
            and len(line.sides[0]) == 1
            and line.sides[1][1:]
            and (grid := self._range(line.sides[1]))
        ):
            # Python's whole numbers make an array that holds no fractions.
            is_whole = not self._base and all((self._number(x) or 0.0).is_integer() for x in grid)
            self._before[line.targets[0]] = _Before(is_array=True, grid=grid, is_whole=is_whole)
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
                (x, _Before({self._base: y})) for left in lefts for x, y in self.paired(left, value)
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
            array = self._before.setdefault(name, _Before())
            appends = len(left.args) == 2 and shift_of(left.args[1:], "end") == 1
            index = self._base + len(array.items) if appends else self._index(left)
            if held.is_array or held.unread:
                raise held.unread or FormulaError(
                    self.column, f"{name} is given a vector. Use groups for that."
                )
            array.items[index], array.is_array = self._noted(name, held.items[self._base]), True

    def _held(self, right: Expr) -> _Before:
        """An array that is set aside, or a value."""
        function, args = (right.args[0].name, right.args[1:]) if right.op == "call" else ("", ())
        try:
            if function in self.functions or (function == "double" and self.words.dialect != "r"):
                function = ""
            if function in _FILLS and args in ((), (ZERO,)):
                return _Before(is_array=True)
            if function in (*_FILLS, *_UNSET) or right.name in ("NULL", "NA", "None"):
                is_whole = any(
                    x.startswith(("int", "uint"))
                    for x in symbols_in(y.args[1] for y in args[1:] if y.op == "named")
                )
                return _Before(fill=_FILLS.get(function), is_array=True, is_whole=is_whole)
            if function in ("rep", "full", "matrix") and len(args) > 1:
                fill = args[function == "full"]
                if fill.op == "named":
                    fill = fill.args[1] if fill.args[0].name in ("x", "data") else symbol("NA")
                return _Before(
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
                    return _Before(
                        fill=None if fill.name == "None" else self.value(fill), is_array=True
                    )
            if right.op == "add" and right.args[0].op == "list" and not self._base:
                return self._padded(right.args[0].args, self._held(right.args[1]))
            if right.op == "list":
                last = self._held(right.args[-1]) if right.args[1:] and self._base else _Before()
                return (
                    self._padded(right.args[:-1], last)
                    if last.is_array
                    else self._padded(right.args, _Before(is_array=True))
                )
            if right.name in self._before and self._before[right.name].is_array:
                return replace(self._before[right.name])
            return _Before({self._base: self.value(right)})
        except TooLargeError:
            raise
        except FormulaError as error:
            self.written.skipped.append(self.column)
            return _Before(unread=error)

    def _padded(self, first: Sequence[Expr], rest: _Before) -> _Before:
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
                return self._before.get(call.name, _Before()).grid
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

    # The loop.

    def _without_records(self, body: Sequence[Statement]) -> list[Statement]:
        """Without what only keeps or shows results. This also notes where arrays are written."""
        reads = {
            x.text
            for line in self._lines
            for x in self._as_append(line).sides[-1]
            if not line.is_irrelevant
        }
        reads |= {
            x.text
            for each in self.functions.values()
            for line in lines_in(each.body)
            for x in line.tokens
            if each.column < self._loop.column or not any(y is self._loop for y in each.body)
        }
        indexed = [
            x
            for x in self._lines
            if x.assigns
            and ((len(x.sides[0]) > 1 and x.sides[0][1].text in ("(", "[")) or self._grows(x))
        ]
        has_arrays = any(x.targets[0] in reads for x in indexed)
        kept: list[Statement] = []
        for each in body:
            self.column = each.column
            lines = [*lines_in([each])][isinstance(each, Branch) :]
            is_record = (
                any(each is x for x in indexed)
                and lines[0].targets[0] not in reads
                and not (has_arrays and self._is_number(lines[0]))
            )
            if is_record or (
                not isinstance(each, Function)
                and all(x.is_irrelevant or x.tokens[0].text == "break" for x in lines)
            ):
                self.written.skipped.append(each.column)
            elif isinstance(each, Branch):
                kept.append(
                    replace(
                        each,
                        body=self._without_records(each.body),
                        otherwise=self._without_records(each.otherwise),
                    )
                )
            elif isinstance(each, Line) and each.assigns:
                kept.append(line := self._as_append(each))
                for left in (x for side in line.sides[:-1] for x in self._targets(side)):
                    self._note_array(left)
            else:
                advice = (
                    "a loop within the loop is not read. Use groups for a vector, and "
                    "/ensembles for many runs."
                    if isinstance(each, Loop)
                    else "this line is not read. The loop may hold assignments and ifs."
                )
                raise FormulaError(each.column, advice)
        return kept

    def _is_number(self, line: Line) -> bool:
        """Whether it stores one number, and not a row of results or a fixed element."""
        right = line.sides[-1][line.sides[-1][0].text == "(" :] if line.sides[-1] else []
        is_row = [x.text for x in right[:2]] == ["c", "("] or (right and right[0].text == "[")
        index = [x.text for x in line.sides[0][2:-1]]
        return not (is_row or {",", ":"} & {*index} or "".join(index).isdecimal())

    @staticmethod
    def _grows(line: Line) -> bool:
        """Whether it is x = [x, y] or x <- c(x, y)."""
        words = [x.text for x in line.sides[-1][:4]]
        inner = (
            words[2:]
            if words[:1] in (["c"], ["rbind"], ["append"])
            else words[1:]
            if words[:1] == ["["]
            else []
        )
        return (
            line.assigns
            and len(line.sides[0]) == 1
            and inner[:1] == line.targets
            and inner[1:2] not in (["("], ["["])
        )

    def _as_append(self, line: Line) -> Line:
        if not self._grows(line):
            return line
        name, right = line.tokens[0], line.sides[-1]
        rest = right[[x.text for x in right].index(name.text, 1) + 1 : -1]
        value = [
            replace(name, kind="sign", text="("),
            *rest[bool(rest) and rest[0].text in (",", ";") :],
            replace(name, kind="sign", text=")"),
        ]
        return Line([name, replace(name, kind="sign", text=".append"), *value])

    def _targets(self, tokens: Sequence[Token]) -> Sequence[Expr]:
        left = self.parsed(tokens, left=True)
        return left.args if left.op == "list" else [left]

    def _note_array(self, left: Expr) -> None:
        if left.op == "symbol":
            if left.name == self._counter:
                raise FormulaError(
                    self.column, f"the loop's own counter, {left.name}, is assigned to."
                )
            return
        name, indexes = (
            ordered([left])[0].name,
            left.args[1:] if left.op in ("call", "index") else (),
        )
        shift = shift_of(indexes, self._counter) if indexes else None
        if shift is None and not (indexes and shift_of(indexes, "end") == 1):
            if self._last(left) == 0 and self._shifts.get(name, 0) is None:
                return
            raise self.fault(
                name,
                f"this index of {name} is not read. An array has one, which is the loop's "
                "counter plus or minus a number. Use groups for a vector.",
            )
        if self._shifts.setdefault(name, shift) != shift or (
            shift is not None and self._stride is not ONE
        ):
            raise self.fault(
                name, f"{name} is written at more than one step in a pass, or not at every step."
            )

    def _last(self, node: Expr) -> int | None:
        """How far before an array's end an index such as end - 1 or -1 is."""
        indexes = node.args[1:]
        if len(indexes) != 1:
            return None
        if not self._base and indexes[0].op == "neg" and (back := number_in(indexes[0].args[0])):
            return int(back) - 1
        shift = shift_of(indexes, "end")
        return None if shift is None or shift > 0 else -shift

    def _run_body(self, body: Sequence[Statement], *, named: bool) -> None:
        for each in body:
            self.column = each.column
            if isinstance(each, Line):
                values = self.assignments(each)
                for left, _ in values:
                    name = ordered([left])[0].name
                    if (
                        left.op != "symbol"
                        and self._last(left) is None
                        and self._shifts[name] is None
                        and name in self._now
                    ):
                        raise self.fault(name, f"{name} grows twice in one pass.")
                    if (left.op == "symbol") == (name in self._shifts):
                        raise self.fault(name, f"{name} is used both as an array and as a number.")
                self._now |= {
                    (name := ordered([left])[0].name): self._noted(name, x) if named else x
                    for left, x in values
                }
            elif isinstance(each, Branch):
                condition, before, ends = self.value(self.parsed(each.condition)), self._now, []
                self._branches += 1
                for branch in (each.body, each.otherwise):
                    self._now = dict(before)
                    self._run_body(branch, named=False)
                    ends.append(self._now)
                self._branches -= 1
                self.column, self._now = each.column, before
                changed = [
                    x for x in {**ends[0], **ends[1]} if ends[0].get(x) is not ends[1].get(x)
                ]
                merged = {
                    x: choice_of(condition, *(end.get(x) or self._unassigned(x) for end in ends))
                    for x in changed
                }
                same = {
                    k: x for k, x in ends[0].items() if k not in merged and x is not before.get(k)
                }
                self._now = before | {
                    k: self._noted(k, x) if named else x for k, x in (same | merged).items()
                }

    def _unassigned(self, name: str) -> Expr:
        """What a name holds where a branch leaves it alone."""
        if name not in self._shifts:
            return self.variable(name)
        fill = self._before.get(name, _Before()).fill
        if fill is None or self._shifts[name] is None:
            raise self.fault(
                name,
                f"{name} gets its next value in only one branch. Give it one in the other too.",
            )
        return fill

    def variable(self, name: str) -> Expr:
        if self._inside and name == self._counter:
            if self._first is None:
                raise self.fault(
                    name, f"the values of {name} are not known. Write the loop over a range."
                )
            steps = (
                symbol(CLOCK)
                if self._stride is ONE
                else verbatim("mul", self._stride, symbol(CLOCK))
            )
            return steps if self._first is ZERO else verbatim("add", steps, self._first)
        if self._inside and name in self._shifts:
            raise self.fault(name, f"{name} is an array, so it needs an index.")
        if self._inside and name in self._assigned:
            return self._now.get(name) or self._earlier(name, 1)
        held = self._known(name)
        if held and (held.unread or (held.is_array and [*held.items] != [self._base]) or held.fill):
            raise held.unread or self.fault(
                name, f"{name} is an array, so it needs an index. Use groups for a vector."
            )
        return held.items[self._base] if held else symbol(name)

    def _known(self, name: str) -> _Before | None:
        """A value that is sent beside the text stands in for one that is not read."""
        held = self._before.get(name)
        is_sent = name in self._given and name not in self._assigned
        return None if held and held.unread and is_sent else held

    def _earlier(self, name: str, passes: int) -> Expr:
        if passes > 366:
            raise self.fault(name, "a lag can be up to 365 steps, which is the limit.")
        self._depths[name] = max(self._depths.get(name, 0), passes)
        if not self._branches:
            self._sure_depths[name] = max(self._sure_depths.get(name, 0), passes)
        return symbol(f"earlier:{passes}:{name}")

    def element(self, node: Expr, own: Locals) -> Expr:
        name, held = ordered([node])[0].name, self._known(node.args[0].name)
        if node.op == "next":
            raise self.fault(name, "' is not read in a loop. Use an index.")
        if held and held.unread:
            raise held.unread
        if not (self._inside and name in self._shifts):
            if held is None and name in self._given and node.args[1:] == (symbol(self._counter),):
                return self.variable(name)
            if held is None and node.op == "index":
                raise self.fault(name, f"the elements of {name} are not known. Name each number.")
            if held is None:
                raise self.fault(name, not_a_function(name, is_name=name in self._assigned))
            if held.grid and not held.items and len(node.args) == 2:
                place = shifted(self.value(node.args[1], own), -self._base)
                if not self._base and (self._number(place) or 0) < 0:
                    raise self.fault(name, f"the end of {name} is not known. Write it as a number.")
                return verbatim("add", held.grid[0], verbatim("mul", held.grid[1], place))
            if self._inside and self._counter in symbols_in(node.args[1:]):
                if held.fill is not None and not held.items:
                    return held.fill
                raise self.fault(
                    name,
                    f"{name} has a value for each step, which is not read. Write it as a "
                    f"formula of {self._counter}, or send a schedule.",
                )
            if (value := held.items.get(self._index(node), held.fill)) is None:
                raise self.fault(name, f"this element of {name} has no value.")
            return value
        back, written = self._last(node), self._shifts[name]
        fixed = node.args[1].value if [x.op for x in node.args[1:]] == ["constant"] else None
        if held and fixed is not None and fixed in held.items and fixed < self._next_index(name):
            return held.items[int(fixed)]
        if back is not None and written is None:
            passes = back + (name not in self._now)
        elif (
            node.args[1:]
            and self._counter not in own
            and (shift := shift_of(node.args[1:], self._counter)) is not None
        ):
            passes = (
                self._next_index(name) - self._first_index(name) - shift
                if written is None
                else written - shift
            )
        else:
            raise self.fault(
                name,
                f"this index of {name} is not read. Write the loop's counter plus or minus a "
                "number.",
            )
        if passes < 0 or (passes == 0 and name not in self._now):
            raise self.fault(
                name,
                f"{name} is read at a step that has no value yet. Move this line down, or "
                "check its index.",
            )
        return self._earlier(name, passes) if passes else self._now[name]

    def _first_index(self, name: str) -> int:
        first = None if self._first is None else self._number(self._first)
        if first is None or not first.is_integer():
            raise self.fault(
                name,
                f"{name} is indexed by {self._counter}, whose first value is not known. Write "
                "the loop over a range.",
            )
        return int(first)

    def _next_index(self, name: str) -> int:
        """That of the element which the first pass writes."""
        shift, held = self._shifts[name], self._before.get(name, _Before())
        if shift is None:
            return self._base + max(len(held.items), name not in self._before)
        return (
            max(held.items, default=self._base) + 1
            if self._first is None
            else self._first_index(name) + shift
        )

    def draw(self, node: Expr) -> Expr:
        if not self._inside:
            raise FormulaError(
                self.column, "a value is drawn once, before the loop. Give it a number."
            )
        return self._noted("drawn", node)

    # The model.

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

    def _compartments(self) -> list[str]:
        """What is read from an earlier pass, and the arrays that are written beside those."""
        read_back = [self._shifts[x] for x in self._depths if x in self._shifts]
        indexes = [x for x in read_back if x is not None]
        top = max(indexes, default=None)
        found = [
            x
            for x in self._now
            if (self._shifts[x] in (top, None) if x in self._shifts else x in self._depths)
        ]
        if not self._depths:
            raise FormulaError(
                self._loop.column,
                "nothing in this loop depends on the pass before, so it has no state.",
            )
        for name, shift in self._shifts.items():
            if shift is not None and top is not None and not top - 1 <= shift <= top:
                raise self.fault(
                    name, f"{name} is written more than a step away from the other arrays."
                )
        return found

    def _write(self) -> None:
        written, states = self.written, self._compartments()
        taken = {*self._assigned, *self._before, *self.uses}

        def free(stem: str) -> str:
            name = next(x for i in itertools.count(1) if (x := f"{stem}_{i}") not in taken)
            taken.add(name)
            return name

        # The text's own t must not hide the step.
        own = {
            name: free(name) if name == "t" else name for name in (*self._assigned, *self._before)
        }
        names: dict[Expr, Expr] = {symbol(CLOCK): symbol("t")}
        entries: list[tuple[str, str, int]] = []
        finals = {x: name for name, x in self._now.items()}
        for i, (name, *_) in enumerate(self._formulas):
            value, held = symbol(f"value:{i}"), self._before.get(name, _Before())
            if i < self._prepared:
                if (
                    name not in self._assigned
                    and not held.is_array
                    and held.items.get(self._base) is value
                ):
                    entries.append(("parameters", own[name], i))
            elif value in finals and name in states:
                entries.append(("equations", own[name], i))
            elif (
                name == "drawn"
                and symbol(f"value:{i + 1}") in finals
                and self._formulas[i + 1][1] is value
                and self._formulas[i + 1][0] not in states
            ):
                continue
            else:
                entries.append(("definitions", own[name] if value in finals else free(name), i))
        names |= {
            symbol(f"value:{i}"): at_step(symbol(name), kind == "equations")
            for kind, name, i in entries
        }
        for name, depth in self._depths.items():
            names |= {
                symbol(f"earlier:{k}:{name}"): at_step(symbol(own[name]), (name in states) - k)
                for k in range(1, depth + 1)
            }
        for kind, name, i in entries:
            _, formula, self.column = self._formulas[i]
            formula = self._resolved(formula, names)
            getattr(written, kind)[name] = (
                self.given(formula) if kind == "parameters" else self.printed(formula)
            )
            written.columns[kind, name] = self.column
        for name in dict.fromkeys([*states, *self._depths]):
            self._write_start(name, own[name], name in states, names)
        self._drop_unused()

    def _write_start(self, name: str, own: str, is_state: bool, names: Mapping[Expr, Expr]) -> None:
        held, depth = self._before.get(name), self._depths.get(name, 0)
        if held is None:
            return
        if held.unread and depth:
            raise held.unread
        if held.is_whole and all(x[0] != "drawn" for x in self._formulas):
            detail = f"{name} holds integers, which drops fractions. Use floats, or write floor()."
            raise self.fault(name, detail)
        if self._shifts.get(name, 0) is None and (held.fill or held.grid):
            raise self.fault(
                name, f"{name} grows from an array that is set aside. Start it as a list."
            )
        following = self._next_index(name) if name in self._shifts else self._base + 1
        if (
            name not in self._shifts
            and held.is_array
            and ([*held.items] != [self._base] or held.fill)
        ):
            raise self.fault(name, f"{name} is a vector, which is not read. Use groups for that.")
        if (
            any(index >= following for index in held.items)
            and held.fill is not held.items[max(held.items)]
        ):
            raise self.fault(name, f"{name} is given a value at a step that the loop then writes.")
        if is_state and following - 1 > self._base:
            self.written.assumed.append(
                f"Step 0 is element {following - 1} of the arrays, from which the loop sets out."
            )
        for back in range(1, max(depth, is_state) + 1):
            value = held.items.get(following - back, held.fill)
            if following - back < self._base and back <= depth:
                # A branch may wait for the element. In Python it may instead wrap round to the end.
                if back <= self._sure_depths.get(name, 1) or not (self._base or held.fill):
                    raise self.fault(name, f"the first pass reads {name} before its first element.")
            elif value is None and back <= depth and (held.items or held.grid):
                raise self.fault(
                    name,
                    f"the first pass reads element {following - back} of {name}, which has no "
                    "value.",
                )
            if value is not None:
                key = own if back == is_state else f"{own}_lag{back - is_state}"
                self.written.initial[key] = self.given(self._resolved(value, names))

    def _drop_unused(self) -> None:
        """A script has numbers that are no part of the model, such as how long it runs."""
        written = self.written
        formulas = [
            *written.equations.values(),
            *written.definitions.values(),
            *written.initial.values(),
        ]
        used = set[str]()
        for text in formulas:
            for name in parse(text).names.keys() - used if isinstance(text, str) else ():
                used.add(name)
                formulas.append(written.parameters.get(name, 0))
        written.parameters = {k: x for k, x in written.parameters.items() if k in used}
