"""The parser of users' formulas. A formula becomes an expression, and is never run as Python.

sum     = term {("+" | "-") term}
term    = ["+" | "-"] factor {("*" | "/") factor}
factor  = ("+" | "-") factor | atom [("^" | "**") factor | superscript]
atom    = number | name | function "(" sum {"," sum} ")" | "(" sum ")"
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce

from epimap.caches import remembered
from epimap.reading.wording import listed, nearest, shown
from epimap.symbolic.expression import Expr, constant, symbol, verbatim

DEEPEST = 120
"""What Python's stack allows. The setting is lower."""
FUNCTIONS = {name: name for name in ["exp", "log", "sqrt", "abs", "min", "max", "sin", "cos"]}
FUNCTIONS |= {"tanh": "tanh", "expm1": "expm1", "log1p": "log1p", "ln": "log"}

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
NAME = rf"[^\W\d{_RAISED}¼-¾][^\W{_RAISED}¼-¾]*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<raised>⁻?[{_RAISED}]+)"
    rf"|(?P<name>{NAME}|√)|(?P<sign>\*\*|\S)"
)
_PASTED = str.maketrans("−–‐‑×·⋅∙∗÷∕⁄＋（）\u200b\ufeff\u2062", "----*****///+()  *")
_LOWERED = str.maketrans(_RAISED + "⁻", "0123456789-")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_ADVICE = {
    "=": "Send only the right-hand side.",
    "'": "Send only the right-hand side, in terms of the present step.",
    "\\": "LaTeX is not read. Write, for example, beta*S*I/N.",
    "|": "Write abs(x).",
    ",": "Write decimals with a point; a comma only parts the arguments of min and max.",
    "%": "Write a share as a number, such as 0.05.",
}
_INSTEAD = {
    "log10": "log(x)/log(10)",
    "log2": "log(x)/log(2)",
    "tan": "sin(x)/cos(x)",
    "pow": "x^y",
}
_INSTEAD |= dict.fromkeys(
    ["rbinom", "binornd", "Binomial", "rpois", "poissrnd", "Poisson"],
    'its mean. For random draws, send the model as "flows" to /ensembles',
)


class FormulaError(Exception):
    def __init__(self, column: int, detail: str) -> None:
        self.column, self.detail = column, detail


class TooDeepError(FormulaError):
    pass


class UnknownFunctionError(FormulaError):
    def __init__(self, column: int, name: str) -> None:
        super().__init__(column, f"{shown(name[:60])} is not a function.")
        self.name = name

    def explained(self, *, is_name: bool) -> str:
        """With the likely fix, which depends on whether the model has something of this name."""
        text, close = self.name[:60], nearest(self.name, FUNCTIONS)
        if is_name:
            return (
                f"{self.detail} For a product write {text}*(...); for the present value of a "
                f"compartment write {text} alone."
            )
        if text in _INSTEAD:
            return f"{self.detail} Write {_INSTEAD[text]}."
        guess = f' Did you mean "{close}"?' if close else ""
        return f"{self.detail}{guess} The functions are {listed(FUNCTIONS)}."


@dataclass(frozen=True)
class Parsed:
    expression: Expr
    """As typed. Every name is a symbol."""
    names: dict[str, int]
    """Each name, and the column of its first use."""


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    column: int


@remembered(512)
def parse(text: str, deepest: int = DEEPEST) -> Parsed:
    parser = _Parser(text, deepest)
    if parser.next.kind == "end":
        raise FormulaError(1, 'the formula is empty. For nothing, send "0".')
    expression = parser.sum()
    if parser.next.kind != "end":
        raise parser.unexpected("an operator")
    return Parsed(expression, parser.names)


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text.translate(_PASTED)):
        yield _Token(match.lastgroup or "", match[0], match.start() + 1)
    yield _Token("end", "", len(text) + 1)


class _Parser:
    def __init__(self, text: str, deepest: int) -> None:
        self._tokens, self._room = _tokens(text), deepest
        self.last = _Token("start", "", 0)
        self.next = next(self._tokens)
        self.names: dict[str, int] = {}

    def _take(self) -> _Token:
        self.last, self.next = self.next, next(self._tokens, self.next)
        return self.last

    def _accept(self, *signs: str) -> str | None:
        return self._take().text if self.next.kind == "sign" and self.next.text in signs else None

    def sum(self) -> Expr:
        value = self._term()
        while sign := self._accept("+", "-"):
            value = verbatim("add" if sign == "+" else "sub", value, self._term())
        return value

    def _term(self) -> Expr:
        leading, value = self._accept("+", "-"), self._factor()
        while sign := self._accept("*", "/"):
            value = verbatim("mul" if sign == "*" else "div", value, self._factor())
        return verbatim("neg", value) if leading == "-" else value

    def _factor(self) -> Expr:
        if self._room < 0:
            raise TooDeepError(self.last.column, "the formula is nested too deeply")
        self._room -= 1
        if sign := self._accept("+", "-"):
            value = verbatim("neg", self._factor()) if sign == "-" else self._factor()
        else:
            value = self._atom()
            if self._accept("^", "**"):
                value = verbatim("pow", value, self._factor())
            elif self.next.kind == "raised":
                value = verbatim("pow", value, self._number(self._take()))
        self._room += 1
        return value

    def _atom(self) -> Expr:
        if self.next.kind == "number":
            return self._number(self._take())
        if self.next.text in _CLOSERS:
            return self._bracketed(several=False)[0]
        if self.next.kind != "name":
            raise self.unexpected("a number, a name or a bracket")
        name = self._take()
        if name.text == "√" and self.next.text not in _CLOSERS:
            raise FormulaError(name.column, "√ needs brackets, as in √(x) or sqrt(x).")
        if self.next.text in _CLOSERS:
            return self._call(name)
        self.names.setdefault(name.text, name.column)
        return symbol(name.text)

    def _number(self, token: _Token) -> Expr:
        text = token.text.translate(_LOWERED)
        value = float(text)
        if math.isinf(value) or (value == 0 and text.lower().partition("e")[0].strip("-0.")):
            raise FormulaError(token.column, f"{shown(text)} is beyond the range of a double.")
        return constant(value)

    def _call(self, name: _Token) -> Expr:
        op = FUNCTIONS.get("sqrt" if name.text == "√" else name.text)
        if op is None:
            raise UnknownFunctionError(name.column, name.text)
        several = op in ("min", "max")
        args = self._bracketed(several=several)
        if several and len(args) < 2:
            raise FormulaError(name.column, f"{op} takes two or more values, as in {op}(x, 1).")
        return reduce(partial(verbatim, op), args) if several else verbatim(op, *args)

    def _bracketed(self, *, several: bool) -> list[Expr]:
        opener, values = self._take(), [self.sum()]
        while several and self._accept(","):
            values.append(self.sum())
        closer = _CLOSERS[opener.text]
        if self.next.kind == "end":
            raise FormulaError(opener.column, f'this "{opener.text}" has no "{closer}".')
        if not self._accept(closer):
            raise self.unexpected(f'an operator or "{closer}"')
        return values

    def unexpected(self, wanted: str) -> FormulaError:
        last, token = self.last, self.next
        if token.kind == "end":
            detail = f"the formula ends where {wanted} should follow."
        elif token.kind in ("name", "number") or token.text in _CLOSERS:
            before, after = last.text[:60], token.text[:60]
            fix = f"{before}({after})" if before in FUNCTIONS else f"{before}*{after}"
            detail = f'nothing joins {shown(before)} and {shown(after)}. Did you mean "{fix}"?'
        else:
            detail = f"{shown(token.text)} is where {wanted} should be. "
            detail += _ADVICE.get(token.text, "")
        return FormulaError(token.column, detail.strip())
