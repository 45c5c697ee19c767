"""The model of a text with a loop over time, whose statements run in turn."""

import itertools
from collections.abc import Mapping, Sequence

from epimap.language.formula import FormulaError, parse
from epimap.language.text.blocks import Function, Statement
from epimap.language.text.evaluation import (
    Written,
    at_step,
)
from epimap.language.text.passes import Passes
from epimap.language.text.preamble import Before
from epimap.symbolic.expression import (
    CLOCK,
    ONE,
    Expr,
    symbol,
)


class Loops(Passes):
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
            value, held = symbol(f"value:{i}"), self._before.get(name, Before())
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
