"""What the names in a formula stand for."""

import math
import re
import unicodedata
from collections.abc import Collection

from epimap.language.formula import FUNCTIONS, NAME
from epimap.reading.wording import nearest, shown, suggestion
from epimap.symbolic.expression import CLOCK, Expr, constant, symbol
from epimap.symbolic.printing import GREEK

LONGEST_NAME = 64
_BUILT_IN = {"t": symbol(CLOCK), "pi": constant(math.pi)}


def is_name(text: str) -> bool:
    return len(text) <= LONGEST_NAME and re.fullmatch(NAME, text) is not None


def _plain(name: str) -> str:
    """One spelling for β₁, β1 and beta_1."""
    spelt = unicodedata.normalize("NFKC", name).translate(str.maketrans(GREEK))
    return re.sub(r"_(?=[0-9]+$)", "", spelt)


class Names:
    """The names that a model declares. The user's own come before `t` and `pi`."""

    def __init__(self, declared: Collection[str]) -> None:
        self._declared = dict.fromkeys(declared)
        self._by_spelling: dict[str, list[str]] = {}
        for name in self._declared:
            self._by_spelling.setdefault(_plain(name), []).append(name)

    def declares(self, name: str) -> bool:
        return name in self._declared

    def meaning(self, name: str) -> Expr | None:
        """A name's symbol or value. Another spelling will do where only one name has it."""
        if name in self._declared:
            return symbol(name)
        if alike := self._by_spelling.get(_plain(name)):
            return symbol(alike[0]) if len(alike) == 1 else None
        return _BUILT_IN.get(_plain(name))

    def why_unknown(self, name: str) -> str:
        if name in FUNCTIONS:
            return f"{name} is a function, so it needs brackets, as in {name}(x)."
        if name == "e":
            advice = "For a power of e, write exp(x)."
        elif products := self.products(name):
            advice = f'{self._suggestion(name)} For a product write "{"*".join(products[0])}".'
        else:
            advice = f"{self._suggestion(name)} A new name goes in parameters."
        return f"unknown name {shown(name)}. {advice}"

    def _suggestion(self, name: str) -> str:
        close = nearest(name, self._declared) or nearest(_plain(name), self._by_spelling)
        return suggestion(self._by_spelling.get(close or "", [close or name])[0], self._declared)

    def products(self, text: str) -> list[list[str]]:
        """Up to two ways to read `text` as known names run together, as in βSI."""
        splits: dict[int, list[list[str]]] = {0: [[]]}
        for end in range(1, min(len(text), LONGEST_NAME) + 1):
            for start in [start for start in splits if self.meaning(text[start:end])]:
                longer = [[*each, text[start:end]] for each in splits[start]]
                splits[end] = [*splits.get(end, []), *longer][:2]
        return splits.get(len(text), [])
