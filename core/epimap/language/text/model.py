"""From a model's text to the fields of its JSON."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any

from epimap.language.formula import CLOSERS, FUNCTIONS, FormulaError, Token, parse
from epimap.language.naming import Names, is_name
from epimap.language.text.blocks import Blocks, Function, Line, Loop, lines_in
from epimap.language.text.declarations import Declarations, is_group
from epimap.language.text.evaluation import Evaluation, Written
from epimap.language.text.loops import Loops
from epimap.language.text.reader import Vocabulary
from epimap.language.text.scripts import (
    around_appends,
    loop_over_time,
    refuse_hidden_changes,
    unwrapped,
)
from epimap.language.text.tokens import closing, dialect_of, split, tokens_of
from epimap.symbolic.expression import ordered, symbols_in

LONGEST_TEXT = 100_000


def read_model(text: str, given: Mapping[str, Any], deepest: int) -> Written:
    """`given` has the parameters that are sent beside it. Raises `FormulaError`."""
    dialect = dialect_of(text)
    tokens = tokens_of(text, dialect)
    if dialect in ("plain", "latex"):
        tokens = _without_subscripts([*_with_subscripts(tokens)])
    statements = unwrapped(around_appends(Blocks(text, tokens, dialect).whole()), dialect)
    functions = {x.name: x for x in statements if isinstance(x, Function)}
    lines = [*lines_in(statements)]
    declared = [*given, *(name for line in lines for name in _declared_by(line))]
    loops = [x for x in statements if isinstance(x, Loop) and any(y.assigns for y in lines_in([x]))]
    if loops:
        words = Vocabulary(dialect, deepest, Names(declared), functions)
        place, loop = loop_over_time(statements, loops)
        refuse_hidden_changes(text, statements[:place], loop, functions, dialect)
        stepper = Loops(words, functions, loop, given)
        stepper.read(statements[:place], statements[place + 1 :])
        reader: Evaluation = stepper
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


def _with_subscripts(tokens: list[Token]) -> Iterator[Token]:
    """A PDF's St+1 = St - βStIt as S_{t+1} = S_t - β S_t I_t."""
    words = [x.text for x in tokens]
    lefts = {
        i: x
        for i, x in enumerate(words)
        if words[i + 1 : i + 4] == ["+", "1", "="]
        and re.fullmatch(r"[^\W\d_][^\W_]*[tnk]", x)
        and (i == 0 or tokens[i - 1].kind == "end")
    }
    if not lefts:
        yield from tokens
        return
    states = re.compile(f"({'|'.join(sorted({*lefts.values()}, key=lambda x: (-len(x), x)))})")
    own = {a for a, b in pairwise(words) if b == "="} | {*FUNCTIONS}
    for i, token in enumerate(tokens):
        if i - 1 in lefts:
            yield from (token, tokens[i + 1], replace(token, text="}"))
        elif i in lefts:
            yield from (
                replace(token, text=f"{token.text[:-1]}_"),
                Token("sign", "{", token.column),
            )
            yield replace(token, text=token.text[-1])
        elif token.kind == "name" and token.text not in own and states.search(token.text):
            after = tokens[i + 1 : i + 3]
            if (
                after[1:]
                and after[0].text in ("+", "-")
                and after[1].kind == "number"
                and (after[1].column == token.column + len(token.text) + 1)
            ):
                detail = "this number could be part of the subscript. Write the step as in S(t-1)."
                raise FormulaError(after[1].column, detail)
            for place, part in enumerate(states.split(token.text)):
                yield from [
                    replace(token, text=f"{part[:-1]}_{part[-1]}" if place % 2 else part)
                ] * bool(part)
        elif i - 2 not in lefts:
            yield token


def _without_subscripts(tokens: list[Token]) -> list[Token]:
    """S_{n+1} and S_n as S[n+1] and S[n], and β_{1} as β_1."""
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
            Token("sign", "[", token.column),
            *index,
            Token("sign", "]", token.column),
        ] * bool(index)
    return found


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
