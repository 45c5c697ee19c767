"""Pieces of error messages."""

import bisect
import difflib
import json
from collections.abc import Collection

_FEW_NAMES = 100


def shown(value: object) -> str:
    """A user's value as it would look in JSON, cut short if it is long."""
    if isinstance(value, dict):
        return "an object"
    if isinstance(value, list | tuple):
        return "a list"
    if isinstance(value, int) and abs(value) > 10**300:
        return "a number of over 300 digits"
    text = json.dumps(value, ensure_ascii=False, default=str)
    text = text.removesuffix(".0") if isinstance(value, float) else text
    return text if len(text) <= 60 else text[:57] + "..."


def listed(names: Collection[str], conjunction: str = "and") -> str:
    words = list(names)
    if len(words) > 16:
        words = [*words[:8], "...", *words[-4:]]
    return f" {conjunction} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def nearest(name: str, known: Collection[str]) -> str | None:
    folded = {each.lower(): each for each in known}
    word, words = name[:100].strip().lower(), list(folded)
    if len(words) > _FEW_NAMES:
        # difflib is slow, so it sees only the names that begin, or end, most like this one.
        ending = _neighbours(word[::-1], [each[::-1] for each in words])
        words = _neighbours(word, words) + [each[::-1] for each in ending]
    close = difflib.get_close_matches(word, words, n=1, cutoff=0.6)
    return folded[close[0]] if close else None


def _neighbours(word: str, words: list[str]) -> list[str]:
    place = bisect.bisect(words := sorted(words), word)
    return words[max(place - 8, 0) : place + 8]


def suggestion(name: str, known: Collection[str]) -> str:
    """The nearest valid name, or all of them when none is near."""
    if close := nearest(name, known):
        return f'Did you mean "{close}"?'
    return f"Use {listed(known, 'or')}." if known else "Leave it out."
