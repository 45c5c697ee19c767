"""Pieces of error messages."""

import difflib
import json
from collections.abc import Collection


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
    close = difflib.get_close_matches(name[:100].strip().lower(), folded, n=1, cutoff=0.6)
    return folded[close[0]] if close else None


def suggestion(name: str, known: Collection[str]) -> str:
    """The nearest valid name, or all of them when none is near."""
    if close := nearest(name, known):
        return f'Did you mean "{close}"?'
    return f"Use {listed(known, 'or')}." if known else "Leave it out."
