"""Where in a script its loop over time is, and what round that loop could change its meaning."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from epimap.language.formula import FormulaError, Token
from epimap.language.text.blocks import Function, Line, Loop, Statement, lines_in, matched
from epimap.language.text.declarations import refuse_derivative
from epimap.language.text.tokens import Dialect, closing, split


def _assigned(statements: Sequence[Statement]) -> set[str]:
    return {name for line in lines_in(statements) for name in line.targets}


def _words(statements: Sequence[Statement]) -> set[str]:
    return {x.text for line in lines_in(statements) for x in line.tokens}


def _free(function: Function) -> set[str]:
    """The names that it takes from outside."""
    return _words(function.body) - {*function.parameters} - _assigned(function.body)


def _feeds_itself(loop: Loop) -> bool:
    read = {y.text for x in lines_in([loop]) if x.assigns for y in x.sides[-1]}
    return bool(_assigned([loop]) & read)


def loop_over_time(statements: Sequence[Statement], loops: Sequence[Loop]) -> tuple[int, Loop]:
    """With its place. It reads what it writes; others fill arrays, or work on the results."""
    loop, *others = [x for x in loops if _feeds_itself(x)] or loops
    if others:
        detail = "this is a second loop that steps through time. Send one model at a time."
        raise FormulaError(others[0].column, detail)
    for line in lines_in(loop.body):
        refuse_derivative(line)
    place = next(i for i, x in enumerate(statements) if x is loop)
    # Days made of hours are one run of steps, if nothing asks which day or hour it is.
    while len(loop.body) == 1 and isinstance(inner := loop.body[0], Loop):
        if {x.text for x in (*loop.head[:1], *inner.head[:1])} & _words(inner.body):
            break
        loop = inner
    return place, loop if loop.head else _counted(loop)


def _counted(loop: Loop) -> Loop:
    """A `while` that begins or ends by adding 1 to an index, as a loop over that index."""
    lines = [*lines_in(loop.body)]
    for place in (len(loop.body) - 1, 0):
        line = loop.body[place]
        if not isinstance(line, Line) or len(line.sides) != 2 or len(line.sides[0]) != 1:
            continue
        name, right = line.tokens[0], [x for x in line.sides[1] if x.text not in ("(", ")")]
        if (
            [x.text for x in right] == [name.text, "+", "1"]
            and sum(name.text in x.targets for x in lines) == 1
            and any(y.text == name.text for x in lines if x.assigns for y in x.sides[0][1:])
        ):
            is_, to = (Token("sign", text, name.column) for text in "=:")
            head = [name, is_, *(right[:1] if place else right), to, name]
            return Loop(loop.column, head, [x for x in loop.body if x is not line])
    return loop


def refuse_hidden_changes(
    text: str,
    before: Sequence[Statement],
    loop: Loop,
    functions: Mapping[str, Function],
    dialect: Dialect,
) -> None:
    """A function must depend only on what it is given, and on values as they are at its call."""
    for each in functions.values():
        for line in lines_in(each.body):
            reaches_out = any(text.startswith("<<-", x.column - 1) for x in line.tokens) or (
                line.tokens[0].text in ("global", "nonlocal", "persistent")
                and _words([line]) & _assigned(each.body)
            )
            if reaches_out:
                detail = f"{each.name} changes a name outside itself. Return the value instead."
                raise FormulaError(line.column, detail)
        if dialect == "matlab" and not each.results:
            later = [loop, *(x for x in before if x.column > each.column)]
            if held := _free(each) & _assigned(later):
                raise FormulaError(
                    each.column,
                    f"{each.name} keeps the value that {min(held)} has here, which changes later. "
                    "Pass it as an argument.",
                )


def around_appends(statements: list[Statement]) -> list[Statement]:
    """Lines such as S(end+1) = … run in turn, even where their loop was not pasted."""
    places = [
        i
        for i, x in enumerate(statements)
        if isinstance(x, Line) and [y.text for y in x.sides[0][2:5]] == ["end", "+", "1"]
    ]
    if not places or any(isinstance(x, Loop | Function) for x in statements):
        return statements
    reads_end = (
        i
        for i, x in enumerate(statements)
        if any(y.text == "end" for line in lines_in([x]) for y in line.tokens)
    )
    first = min(places[0], next(reads_end, places[0]))
    # Numbers hold wherever they stand.
    rest = statements[places[-1] + 1 :]
    later = [
        x
        for x in rest
        if isinstance(x, Line) and x.assigns and all(y.kind != "name" for y in x.sides[-1])
    ]
    loop = Loop(statements[first].column, [], statements[first : places[-1] + 1])
    return [*statements[:first], *later, loop, *(x for x in rest if not any(x is y for y in later))]


def _calls(name: str, statements: Sequence[Statement]) -> Iterator[list[Token]]:
    """The arguments of each."""
    for line in lines_in(statements):
        for i, (a, b) in enumerate(pairwise(line.tokens), 1):
            if (a.text, b.text) == (name, "("):
                yield line.tokens[i + 1 : closing(line.tokens, i)]


def _assignment(values: Mapping[str, list[Token]], column: int) -> list[Statement]:
    """Of all these at once."""
    comma = Token("sign", ",", column)
    left = [x for name in values for x in (Token("name", name, column), comma)][:-1]
    right = [x for value in values.values() for x in (*value, comma)][:-1]
    return [Line([*left, replace(comma, text="="), *right])] if values else []


def unwrapped(statements: list[Statement], dialect: Dialect) -> list[Statement]:
    """With a function that holds the whole model opened up, and its arguments assigned."""
    functions = [x for x in statements if isinstance(x, Function)]
    wrappers = [x for x in functions if any(isinstance(y, Loop) for y in x.body)]
    if len(wrappers) > 1:
        wrappers = [
            x for x in wrappers if any(isinstance(y, Loop) and _feeds_itself(y) for y in x.body)
        ]
    if not wrappers or any(isinstance(x, Loop) and _feeds_itself(x) for x in statements):
        return statements
    if wrappers[1:]:
        detail = "this is a second function that steps through time. Send one model at a time."
        raise FormulaError(wrappers[1].column, detail)
    wrapper = wrappers[0]
    functions = [x for x in functions if x is not wrapper]
    calls = [(i, x) for i, each in enumerate(statements) for x in _calls(wrapper.name, [each])]
    if calls[1:]:
        detail = f"{wrapper.name} is called a second time. Keep one call."
        raise FormulaError(statements[calls[1][0]].column, detail)
    place, arguments = calls[0] if calls else (len(statements), [])
    # A call in a loop or a branch may be given what that block sets.
    place += bool(calls) and not isinstance(statements[place], Line)
    before = [x for x in statements[:place] if not isinstance(x, Function)]

    pieces = [split(x, "=") for x in split(arguments, ",") if x]
    named = [(x[0][0].text if x[0] and x[1:] else "", x[-1]) for x in pieces]
    given = dict(matched([*wrapper.parameters], named))
    defaults = {k: x for k, x in wrapper.parameters.items() if x and k not in given}
    if not calls and any([*_calls(wrapper.name, x.body)] for x in functions):
        defaults = {}
    values = {k: x for k, x in given.items() if k and [y.text for y in x] != [k]}
    hidden = {*values, *defaults, *_assigned(wrapper.body)} & _assigned(before)
    for each in functions:
        if shared := _free(each) & hidden:
            detail = f"{each.name} and {wrapper.name} each have their own {min(shared)}."
            raise FormulaError(each.column, f"{detail} Rename one.")
    # R's defaults see the other arguments, and Python's do not.
    groups = (
        [values, *({k: x} for k, x in defaults.items())] if dialect == "r" else [values | defaults]
    )
    assignments = [x for each in groups for x in _assignment(each, wrapper.column)]
    return [*functions, *before, *assignments, *wrapper.body]
