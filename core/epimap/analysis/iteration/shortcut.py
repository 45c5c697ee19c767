"""Skipping the rest of an orbit once it repeats.

An orbit that has reached a short stable cycle soon repeats bit for bit, and from then on it
must. So whole laps can be skipped with no tolerance to choose: the state is the one that
iteration would give, a sum grows by one lap's worth each lap, and the tangent is multiplied
by a power of the lap's Jacobian. An orbit that only nearly repeats is iterated to the end.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimap.analysis.iteration.stepping import TRACE, Tangent, carried, rescaled, state_step
from epimap.kernels.recurrence import Batch, Recurrence
from epimap.kernels.tape import Array, Values
from epimap.models.expression import if_equal, symbol, total
from epimap.models.system import System

LAP = 24
"""A multiple of the common periods."""
_MOST_VARIABLES = 6
"""With more, the power of a Jacobian takes longer to compile than it saves."""

Counts = NDArray[np.int64]


@lru_cache(maxsize=64)
def _with_tangents(system: System, vectors: tuple[Tangent, ...]) -> Recurrence:
    return Recurrence(state_step(system) | carried(vectors, counted=True))


@lru_cache(maxsize=_MOST_VARIABLES)
def _power(size: int) -> Recurrence:
    """One bit of v ← Mⁿ·v by squaring. M is 2^scale times its entries."""
    span = range(size)
    M = [[symbol(f"M{i}{j}") for j in span] for i in span]
    v, n, scale = [symbol(f"v{i}") for i in span], symbol("n"), symbol("scale")
    half = (n * 0.5 - 0.25 + 1.5 * 2**52) - 1.5 * 2**52
    moved, gained = rescaled({f"v{i}": total(M[i][k] * v[k] for k in span) for i in span})
    moved["gained"] = symbol("gained") + (scale + gained)
    squared, grown = rescaled(
        {f"M{i}{j}": total(M[i][k] * M[k][j] for k in span) for i in span for j in span}
    )
    if_odd = {name: if_equal(n, half + half, symbol(name), x) for name, x in moved.items()}
    return Recurrence(if_odd | squared | {"n": half, "scale": scale + scale + grown})


class Shortcut:
    """Takes one batch of points through its transient and then its measured steps."""

    def __init__(self, system: System, vectors: tuple[Tangent, ...], *, timed: bool) -> None:
        self._system, self._vectors = system, vectors
        self._widest = max((len(each.moved) for each in vectors), default=0)
        self._usable = self._widest <= _MOST_VARIABLES and not timed
        # The laps of both stages start at one phase, so a lap's Jacobian serves both.
        self._jacobians: dict[Tangent, dict[str, Array]] = {each: {} for each in vectors}
        self._known: Any = False

    def drop(self, recurrence: Recurrence, values: Values, steps: int) -> dict[str, Any]:
        batch = Batch(recurrence, values)
        batch.advance(steps % LAP)
        skipped = self._laps(batch, steps // LAP, (), known=False)
        for vector, _ in self._carry(
            batch, skipped, [x for x in self._vectors if len(x.moved) > 1]
        ):
            for name, part in vector.start.items():
                batch[name][skipped > 0] += TRACE * part
        return batch.values()

    def measure(
        self,
        recurrence: Recurrence,
        values: Values,
        steps: int,
        sums: Sequence[tuple[str, str]],
        *,
        observed: bool,
    ) -> dict[str, Any]:
        """`sums` names each running sum, with what rounding has added to it. The orbit is
        `observed` if the recurrence keeps anything of it beside the vectors."""
        batch = Batch(recurrence, values)
        # A point whose lap is known need not run it again, unless there is something to see on it.
        skipped = self._laps(batch, steps // LAP, sums, known=self._known & (not observed))
        for vector, gained in self._carry(batch, skipped, self._vectors):
            batch[vector.doublings][skipped > 0] += gained
        batch.advance(steps % LAP)
        return batch.values()

    def _laps(
        self, batch: Batch, laps: int, sums: Sequence[tuple[str, str]], *, known: Any
    ) -> Counts:
        """Run each point until it repeats or `laps` are done. Returns the laps it has left."""
        if not self._usable:
            batch.advance(laps * LAP)
            return np.zeros(batch.size, np.int64)
        names = [name for pair in sums for name in pair]
        skipped, before = batch.advance_until_repeat(
            LAP, laps, self._system.variables, names, known
        )
        at = np.flatnonzero(skipped)
        for name, excess in sums:
            lap = batch[name][at] - before[name][at] - (batch[excess][at] - before[excess][at])
            batch[name][at] += skipped[at] * lap
        return np.asarray(skipped)

    def _carry(
        self, batch: Batch, skipped: Counts, vectors: Sequence[Tangent]
    ) -> Iterator[tuple[Tangent, Array]]:
        """Take each vector through the skipped laps, and give the doublings that it gains."""
        if not (vectors and skipped.any()):
            return
        self._find_jacobians(batch, np.flatnonzero((skipped > 0) & ~np.asarray(self._known)))
        self._known = self._known | (skipped > 0)
        points = np.flatnonzero(skipped)
        for vector in vectors:
            values = {name: x[points] for name, x in self._jacobians[vector].items()}
            values |= {f"v{i}": batch[name][points] for i, name in enumerate(vector.moved)}
            start = {**values, "n": skipped[points], "gained": 0.0}
            end = _power(len(vector.moved)).run(start, int(skipped.max()).bit_length())
            for i, name in enumerate(vector.moved):
                batch[name][points] = end[f"v{i}"]
            yield vector, np.asarray(end["gained"])

    def _find_jacobians(self, batch: Batch, points: Counts) -> None:
        """A lap's Jacobian has as its columns what the lap makes of each unit vector."""
        if not points.size:
            return
        recurrence = _with_tangents(self._system, self._vectors)
        start: dict[str, Any] = {each.doublings: 0.0 for each in self._vectors}
        start = {name: batch[name][points] for name in recurrence.read if name not in start} | start
        columns = [
            recurrence.run(
                start | {k: float(i == j) for x in self._vectors for i, k in enumerate(x.moved)},
                LAP,
            )
            for j in range(self._widest)
        ]
        for vector, jacobian in self._jacobians.items():
            own = columns[: len(vector.moved)]
            found = {"scale": np.max([column[vector.doublings] for column in own], axis=0)}
            with np.errstate(all="ignore"):
                for j, column in enumerate(own):
                    shift = (column[vector.doublings] - found["scale"]).astype(np.int32)
                    found |= {
                        f"M{i}{j}": np.ldexp(column[k], shift) for i, k in enumerate(vector.moved)
                    }
            for name, entries in found.items():
                jacobian.setdefault(name, np.empty(batch.size))[points] = entries
