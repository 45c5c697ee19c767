"""One pass through a loop over time, followed with names for values.

What it reads before it assigns is the state, and what it leaves there is the next state.
"""

from collections.abc import Sequence
from dataclasses import replace

from epimap.language.formula import FormulaError, Token, not_a_function, shift_of
from epimap.language.meaning import number_in
from epimap.language.text.blocks import Branch, Function, Line, Loop, Statement, lines_in
from epimap.language.text.evaluation import (
    Locals,
    choice_of,
    shifted,
)
from epimap.language.text.preamble import Before, Preamble
from epimap.symbolic.expression import (
    CLOCK,
    ONE,
    ZERO,
    Expr,
    ordered,
    symbol,
    symbols_in,
    verbatim,
)


class Passes(Preamble):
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
        fill = self._before.get(name, Before()).fill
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

    def _known(self, name: str) -> Before | None:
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
        shift, held = self._shifts[name], self._before.get(name, Before())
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
