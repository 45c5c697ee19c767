"""From a model's text to the fields of its JSON."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

from epimap.language.formula import CLOSERS, FormulaError, Token, parse
from epimap.language.naming import Names, is_name
from epimap.language.text.blocks import Blocks, Function, Line, Loop, Statement, lines_in
from epimap.language.text.declarations import Declarations, is_group, refuse_derivative
from epimap.language.text.evaluation import Evaluation, Written
from epimap.language.text.loops import Loops
from epimap.language.text.reader import Vocabulary
from epimap.language.text.tokens import closing, dialect_of, split, tokens_of
from epimap.symbolic.expression import ordered, symbols_in

LONGEST_TEXT = 100_000


def read_model(text: str, given: Mapping[str, Any], deepest: int) -> Written:
    """`given` has the parameters that are sent beside it. Raises `FormulaError`."""
    dialect = dialect_of(text)
    tokens = tokens_of(text, dialect)
    if dialect in ("plain", "latex"):
        tokens = _without_subscripts(tokens)
    statements = _unwrapped(_around_appends(Blocks(text, tokens, dialect).whole()))
    functions = {x.name: x for x in statements if isinstance(x, Function)}
    lines = [*lines_in(statements)]
    declared = [*given, *(name for line in lines for name in _declared_by(line))]
    loops = [x for x in statements if isinstance(x, Loop) and any(y.assigns for y in lines_in([x]))]
    if loops:
        words = Vocabulary(dialect, deepest, Names(declared), functions)
        reader: Evaluation = _of_loop(statements, loops, words, functions)
    else:
        counter = _counter(lines)
        named = [x.tokens[0].text for x in lines if _is_function(x, counter)]
        words = Vocabulary(
            dialect,
            deepest,
            Names([x for x in declared if x not in named]),
            {*functions, *named},
            {counter},
        )
        reader = Declarations(text, words, functions, counter)
        reader.read([x for x in statements if not isinstance(x, Loop)], given)
    _note_missing(reader.written, given, reader.uses)
    return reader.written


def _of_loop(
    statements: list[Statement],
    loops: list[Loop],
    words: Vocabulary,
    functions: Mapping[str, Function],
) -> Loops:
    # The loop over time reads what it writes. Others only fill arrays, or work on the results.
    stepping = [x for x in loops if _feeds_itself(x)] or loops
    if len(stepping) > 1:
        raise FormulaError(
            stepping[1].column,
            "this is a second loop that steps through time. Send one model at a time.",
        )
    loop = stepping[0]
    for line in lines_in(loop.body):
        refuse_derivative(line)
    assigned = {name for line in lines_in([loop]) for name in line.targets}
    for each in functions.values():
        free = {x.text for line in lines_in(each.body) for x in line.tokens} - {*each.parameters}
        if words.dialect == "matlab" and not each.results and (held := free & assigned):
            raise FormulaError(
                each.column,
                f"{each.name} keeps the first value of {min(held)}, which the loop changes. "
                "Pass it as an argument.",
            )
    place = next(i for i, x in enumerate(statements) if x is loop)
    reader = Loops(words, functions, loop)
    reader.read(statements[:place])
    reader.written.skipped += [
        x.column for x in statements[place + 1 :] if not isinstance(x, Function)
    ]
    return reader


def _feeds_itself(loop: Loop) -> bool:
    lines = [x for x in lines_in([loop]) if x.assigns]
    return bool(
        {name for x in lines for name in x.targets} & {y.text for x in lines for y in x.sides[-1]}
    )


def _declared_by(line: Line) -> list[str]:
    first = line.tokens[0].text
    if len(ends := split(split(line.tokens, ":")[0], "->")) == 2:
        return [x[0].text for x in ends if x]
    if first in ("update", "initial", "output") and line.assigns and len(line.sides[0]) > 2:
        return [line.tokens[2].text]
    return (
        [line.tokens[1].text]
        if first == "schedule" and len(line.tokens) > 2 and not line.assigns
        else line.targets
    )


def _counter(lines: Sequence[Line]) -> str:
    """The name of the step: that in S(n+1) on a left, or in S[i-1] on a right."""
    groups = {line.tokens[0].text for line in lines if is_group(line)}
    targets = {name for line in lines for name in line.targets}
    for side, sign in ((0, "+"), (-1, "-")):
        for line in (x for x in lines if x.assigns):
            words = [x.text for x in line.sides[side]]
            for before, opener, name, mark, number, closer in zip(
                *(words[i:] for i in range(6)), strict=False
            ):
                indexed = (
                    (before in targets or before == "]") and opener in ("(", "[") and mark == sign
                )
                on_left = side == 0 or name in (x.text for x in line.sides[0][1:])
                if (
                    indexed
                    and on_left
                    and number.isdecimal()
                    and closer == CLOSERS[opener]
                    and is_name(name)
                    and name not in groups
                ):
                    return str(name)
    return "t"


def _is_function(line: Line, counter: str) -> bool:
    """f(x) = …, as against N(t) = … and S(0) = …"""
    words = [x.text for x in line.sides[0]]
    names = line.sides[0][2:-1:2]
    shaped = line.assigns and words[1:2] == ["("] and words[-1] == ")" and {*words[3:-1:2]} <= {","}
    special = words[:1] in (["update"], ["initial"], ["output"], ["dim"]) or words[2:-1] == [
        counter
    ]
    return shaped and bool(names) and all(x.kind == "name" for x in names) and not special


def _without_subscripts(tokens: list[Token]) -> list[Token]:
    """S_{n+1} and S_n as S(n+1) and S(n), and β_{1} as β_1."""
    words = [x.text for x in tokens]
    steps = (
        (words[i].removesuffix("_"), inside[-3])
        for i in range(len(words) - 1)
        if words[i].endswith("_")
        and words[i + 1] in CLOSERS
        and len(inside := words[i + 2 : i + 14][: closing(tokens[i + 1 : i + 14], 0) - 1]) >= 3
        and inside[-2] in ("+", "-")
    )
    indexed = dict(steps)
    counter = next(iter(indexed.values()), None)
    found: list[Token] = []
    place = 0
    while place < len(tokens):
        token, place = tokens[place], place + 1
        name, index = token.text, list[Token]()
        if (
            token.kind == "name"
            and name.endswith("_")
            and words[place : place + 1] in (["{"], ["("])
        ):
            end = closing(tokens, place)
            parts, place = split(tokens[place + 1 : end], ","), end + 1
            index = parts.pop() if parts[-1] and parts[-1][0].text == counter else []
            name = "_".join([name[:-1], *("".join(x.text for x in part) for part in parts)])
        stem, _, last = name.rpartition("_")
        is_left = words[place : place + 1] == ["="]
        if (
            token.kind == "name"
            and stem
            and not index
            and (last == counter or (last == "0" and stem in indexed and is_left))
        ):
            if (
                last == "0"
                and words.count(token.text) > words.count(f"{stem}_") * (token.text != name) + 1
            ):
                raise FormulaError(
                    token.column,
                    f"{name} could be a parameter, or the start of {stem}. Rename it, or "
                    f"write {stem}(0).",
                )
            name, index = stem, [Token("number" if last == "0" else "name", last, token.column)]
        found.append(replace(token, text=name))
        found += [
            Token("sign", "(", token.column),
            *index,
            Token("sign", ")", token.column),
        ] * bool(index)
    return found


def _around_appends(statements: list[Statement]) -> list[Statement]:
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


def _unwrapped(statements: list[Statement]) -> list[Statement]:
    """With a function that holds the whole model opened up, and its arguments assigned."""
    wrappers = [
        x
        for x in statements
        if isinstance(x, Function) and any(isinstance(y, Loop) for y in x.body)
    ]
    if len(wrappers) != 1 or any(isinstance(x, Loop) and _feeds_itself(x) for x in statements):
        return statements
    wrapper, calls = wrappers[0], []
    for place, statement in enumerate(statements):
        for line in lines_in([statement]):
            starts = (
                i + 1
                for i, (a, b) in enumerate(pairwise(line.tokens))
                if (a.text, b.text) == (wrapper.name, "(")
            )
            calls += [(place, line.tokens[i + 1 : closing(line.tokens, i)]) for i in starts]
    if len(calls) > 1:
        raise FormulaError(
            statements[calls[1][0]].column,
            f"{wrapper.name} is called a second time. Keep one call.",
        )
    place, arguments = calls[0] if calls else (len(statements), [])
    values = {name: default for name, default in wrapper.parameters.items() if default}
    for name, argument in zip(
        wrapper.parameters, filter(None, split(arguments, ",")), strict=False
    ):
        *named, value = split(argument, "=")
        values[named[0][0].text if named and named[0] else name] = value
    values = {name: x for name, x in values.items() if [y.text for y in x] != [name]}

    def sign(text: str) -> Token:
        return Token("sign", text, wrapper.column)

    left = [x for name in values for x in (Token("name", name, wrapper.column), sign(","))][:-1]
    right = [x for value in values.values() for x in (*value, sign(","))][:-1]
    others = [
        x
        for i, x in enumerate(statements)
        if x is not wrapper and (i < place or isinstance(x, Function))
    ]
    return [*others, *[Line([*left, sign("="), *right])] * bool(values), *wrapper.body]


def _note_missing(written: Written, given: Collection[str], uses: Mapping[str, int]) -> None:
    keyed = [written.equations, written.definitions, written.parameters]
    flows = [x for stage in written.stages for x in stage]
    keys = [
        *chain(*keyed),
        *written.compartments,
        *(x.get(side, "") for x in flows for side in ("from", "to")),
    ]
    stems = {key.partition("[")[0] for key in keys if key}
    known = Names(
        [*stems, *written.schedules, *given, *written.groups, *chain(*written.groups.values())]
    )
    texts = [x for each in (*keyed, written.initial, written.new_infections) for x in each.values()]
    texts += [x for flow in flows for side, x in flow.items() if side not in ("from", "to")]
    for parsed in (parse(text) for text in texts if isinstance(text, str)):
        nodes = ordered([parsed.expression])
        indexes = {
            *symbols_in(
                x
                for node in nodes
                if node.op in ("index", "in")
                for x in node.args[node.op == "index" :]
            )
        }
        for name in parsed.names:
            is_member = bool(written.groups) and (
                name.partition("_")[0] in stems
                or name.rpartition("_")[0] in stems
                or any(x.startswith(f"{name}_") for x in given)
            )
            is_lag = re.sub(r"_lag[0-9]+$", "", name) in stems
            if not (known.meaning(name) or name in indexes or is_member or is_lag):
                written.missing.setdefault(name, uses.get(name, 1))
