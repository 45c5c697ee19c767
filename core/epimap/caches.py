"""What is kept from one request for the next, such as a model's derivatives and compiled code."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

_clears: list[Callable[[], None]] = []


def remembered(count: int = 64) -> Callable[[F], F]:
    """Keep a function's last results, until `forget` is called."""

    def decorate(function: F) -> F:
        cached = functools.lru_cache(count)(function)
        _clears.append(cached.cache_clear)
        return cast(F, cached)

    return decorate


def forget() -> None:
    for clear in _clears:
        clear()


if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """Python 3.11's has one lock for all instances, so a large model would hold up the rest."""

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            return instance.__dict__.setdefault(self.attrname, self.func(instance))
