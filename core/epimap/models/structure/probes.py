"""States in general position, at which to ask what a formula does.

Whether a formula is always 0 cannot be read from its text, since equal algebra has many forms.
But a formula that is 0 at a hundred random states, of every order of magnitude, is.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from epimap.models.schedules import LONGEST_SEASON
from epimap.models.system import System
from epimap.symbolic.expression import (
    CLOCK,
    OPERATIONS,
    ZERO,
    Expr,
    apply,
    constant,
    ordered,
    substitute,
    verbatim,
)
from epimap.symbolic.tape import Array, Mask, Tape, Values
from epimap.tolerances import CANCELLED, NOISE

Samples = tuple[tuple[str, tuple[float, ...]], ...]
"""The values that each parameter takes: one, or several where it is varied or scheduled."""

MOST_SAMPLES = 24
_MAGNITUDES = (-6, 9)
"""From a small share to a large count, as powers of ten."""
_OPERATIONS = 3 * 10**7


def spread(values: Sequence[float]) -> tuple[float, ...]:
    """Up to `MOST_SAMPLES` of these, from the first to the last."""
    places = np.linspace(0, len(values) - 1, min(len(values), MOST_SAMPLES)).round()
    return tuple(float(values[int(i)]) for i in places)


class _Sum(NamedTuple):
    value: Any
    size: Any
    """Of all its terms, and so of its rounding."""


def _plain(x: Any) -> Any:
    return x.value if isinstance(x, _Sum) else x


def _summed(operation: Callable[..., Any], *terms: Any) -> _Sum:
    value = operation(*map(_plain, terms))
    size = sum(x.size if isinstance(x, _Sum) else np.abs(x) for x in terms)
    return _Sum(np.where(np.abs(value) < CANCELLED * size, 0.0, value), size)


def _unsummed(operation: Callable[..., Any], *args: Any) -> Any:
    return operation(*map(_plain, args))


_ZERO_WINS = {
    "mul": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
    "div": lambda a, b: np.where(a == 0, 0.0, a / b),
}
_EXACT = {
    op: partial(_summed if op in ("add", "sub") else _unsummed, operation)
    for op, operation in (OPERATIONS | _ZERO_WINS).items()
}


class Probes:
    def __init__(self, system: System, samples: Samples) -> None:
        self.samples, size = dict(samples), len(system.variables)
        self.count = 4 * size + 128
        if system.timed:
            # Each probe is at a step of its own, so that a pulse once a season is seen.
            work = size * len(ordered(system.step.values()))
            self.count = max(self.count, min(_OPERATIONS // work, LONGEST_SEASON))
        rng = np.random.default_rng(0)
        self.scale = 10 ** rng.permutation(np.linspace(*_MAGNITUDES, self.count))
        states = self.scale * 10 ** rng.uniform(-1.5, 0, (size, self.count))
        # In a third of the probes each variable has a size of its own, as it may have a unit.
        states[:, ::3] = 10 ** rng.uniform(*_MAGNITUDES, states[:, ::3].shape)
        self.scale[::3] = states[:, ::3].max(axis=0)
        self.signed = not system.nonnegative
        if self.signed:
            states *= rng.choice([1, 1, -1], states.shape)
        self.state: dict[str, Array] = dict(zip(system.variables, states, strict=True))
        self._inputs: dict[str, Any] = {CLOCK: np.arange(self.count)}
        for name, values in samples:
            several = len(values) > 1
            self._inputs[name] = (
                rng.permutation(np.resize(values, self.count)) if several else values[0]
            )

    def raw(self, formulas: Iterable[Expr], given: Values | None = None) -> Array:
        """(formula, probe), as the model's own arithmetic gives them."""
        return self._evaluated(formulas, given or {}, OPERATIONS)

    def __call__(self, formulas: Iterable[Expr], given: Values | None = None) -> Array:
        """Like `raw`, but terms that cancel leave exactly 0, and so does what is undefined."""
        # Under an operation that changes nothing, a sum becomes its plain value.
        plain = (verbatim("detached", x) for x in formulas)
        return np.nan_to_num(self._evaluated(plain, given or {}, _EXACT))

    def without(self, formulas: Iterable[Expr], absent: Sequence[Collection[str]]) -> Array:
        """(formula, face, probe), where each face has the variables of one of `absent` at 0."""
        return self(formulas, self.faces(absent)).reshape(-1, len(absent), self.count)

    def nonzero(self, formulas: Iterable[Expr], absent: Sequence[Collection[str]]) -> Mask:
        """(formula, face): whether it is anything but 0 there."""
        return np.asarray(self.without(formulas, absent).any(axis=2))

    def faces(self, absent: Sequence[Collection[str]]) -> dict[str, Array]:
        return {
            name: np.outer([name not in names for names in absent], values)
            for name, values in self.state.items()
        }

    def stay_zero(self, step: Mapping[str, Expr], names: Iterable[str], *held: str) -> set[str]:
        """The most of `names` that stay at 0 once they are all there, with `held` kept there."""
        zero = list(names)
        while zero:
            leaks = self.nonzero([step[x] for x in zero], [[*zero, *held]])[:, 0]
            if not leaks.any():
                break
            zero = [name for name, leak in zip(zero, leaks, strict=True) if not leak]
        return set(zero)

    def simplified(self, step: Mapping[str, Expr]) -> dict[str, Expr]:
        """Without the terms that a parameter of 0 or 1 switches off."""
        switches = {k: constant(x[0]) for k, x in self.samples.items() if x in ((0,), (1,))}
        return substitute(dict(step), switches) if switches else dict(step)

    def _evaluated(
        self, formulas: Iterable[Expr], given: Values, operations: Mapping[str, Any]
    ) -> Array:
        tape = Tape({str(i): x for i, x in enumerate(formulas)}, operations)
        found = tape({**self._inputs, **self.state, **given}).values()
        shape = np.broadcast_shapes((self.count,), *map(np.shape, given.values()))
        return np.reshape([np.broadcast_to(x, shape) for x in found], (len(found), *shape))


def unclamped(x: Expr) -> Expr:
    """x, from max(0, x) or from that with a cap: a guard that a sound orbit never meets."""
    if x.op in ("mul", "div") and x.args[1].op == "constant":
        return apply(x.op, _without_guard(x.args[0]), x.args[1])
    return _without_guard(x)


def _without_guard(x: Expr) -> Expr:
    for outer, inner in (x.args, x.args[::-1]) if x.op in ("min", "max") else ():
        floored = inner.op == "max" and ZERO in inner.args
        if x.op == "min" and floored and not outer.args:
            return _without_guard(inner)
        if x.op == "max" and outer is ZERO:
            capped = inner.op == "min" and [bool(arg.args) for arg in inner.args].count(True) == 1
            return max(inner.args, key=lambda arg: len(arg.args)) if capped else inner
    return x


def exceeds(a: Array, b: Array) -> Mask:
    """Where a is greater than b, by more than rounding."""
    return np.asarray(a - b > NOISE * (np.abs(a) + np.abs(b)))
