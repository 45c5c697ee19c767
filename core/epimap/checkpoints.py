"""The places where long work asks whether it is still wanted."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

_checkpoint: ContextVar[Callable[[], None]] = ContextVar("checkpoint", default=lambda: None)
_before_compiling: ContextVar[Callable[[], None]] = ContextVar("compiling", default=lambda: None)


@contextmanager
def _hooked(hook: ContextVar[Callable[[], None]], check: Callable[[], None]) -> Iterator[None]:
    token = hook.set(check)
    try:
        yield
    finally:
        hook.reset(token)


def interruptible(check: Callable[[], None]) -> AbstractContextManager[None]:
    """Call `check` a few times a second while kernels run; it stops them by raising."""
    return _hooked(_checkpoint, check)


def before_compiling(check: Callable[[], None]) -> AbstractContextManager[None]:
    """Call `check` before any use of the compiler, which may have to be waited for."""
    return _hooked(_before_compiling, check)


def checkpoint() -> None:
    """Let whoever asked for the work stop it here."""
    _checkpoint.get()()


def about_to_compile() -> None:
    _before_compiling.get()()
