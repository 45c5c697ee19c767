"""A model's stochastic version: whole individuals, multinomial moves and Poisson arrivals."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimap.analysis.iteration.start import starting_values
from epimap.errors import Fault, RequestError, pointer
from epimap.kernels.recurrence import checkpoint
from epimap.models.expression import Expr
from epimap.models.model import Model
from epimap.models.stages import Exit, valid, why_invalid
from epimap.models.system import CLOCK, System
from epimap.models.tape import Tape
from epimap.requests.ensemble import MOST_INDIVIDUALS

Counts = NDArray[np.int64]


@lru_cache(maxsize=64)
def _amounts(system: System) -> Tape:
    found: dict[str, Expr] = {}
    for i, stage in enumerate(system.stages):
        found |= {f"{i}:arrivals:{j}": count for j, (_, count) in enumerate(stage.arrivals)}
        for each in stage.exits:
            found |= {f"{i}:{each.source}:{j}:": x for j, (_, x) in enumerate(each.shares)}
    return Tape(found)


def whole_start(model: Model) -> dict[str, int]:
    """The start in whole individuals. The default one is rounded, with every strain present."""
    values, system = starting_values(model), model.stated
    start = {name: round(min(float(values[name]), 2.0**60)) for name in system.variables}
    for names in system.strains.values() if model.member and model.start.defaults else ():
        if not any(start[name] for name in names):
            start[next(name for name in names if name.startswith("I"))] = 1
    return start


class Runs:
    """Some runs that share one stream of random numbers."""

    def __init__(self, model: Model, count: int, rng: np.random.Generator) -> None:
        self._model, self._count, self._rng = model, count, rng
        self.state = {k: np.full(count, x, np.int64) for k, x in whole_start(model).items()}
        self.t = 0
        self.first_negative: int | None = None
        """The first step at which arrivals were expected to be negative."""

    @property
    def values(self) -> dict[str, Any]:
        return {**self._model.parameters, **self.state, CLOCK: self.t}

    def step(self) -> Counts:
        """Move on, and return how many were infected."""
        checkpoint()
        system, held = self._model.stated, self.state
        amounts, infections = _amounts(system)(self.values), np.zeros(self._count, np.int64)
        for i, stage in enumerate(system.stages):
            before, held = held, dict(held)
            for each in stage.exits:
                shares = [amounts[f"{i}:{each.source}:{j}:"] for j in range(len(each.shares))]
                for target, moved in self._moves(each, before[each.source], shares, i):
                    held[each.source] = held[each.source] - moved
                    if target is not None:
                        held[target] = held[target] + moved
                    if target in system.infected and each.source not in system.infected:
                        infections += moved
            for j, (target, _) in enumerate(stage.arrivals):
                held[target] = held[target] + self._arrivals(target, amounts[f"{i}:arrivals:{j}"])
            if max(x.max() for x in held.values()) > MOST_INDIVIDUALS:
                raise self._too_many()
        self.state, self.t = held, self.t + 1
        return infections

    def _moves(
        self, each: Exit, present: Counts, given: list[Any], stage: int
    ) -> Iterator[tuple[str | None, Counts]]:
        shares = np.zeros((self._count, len(given) + 1))
        for j, share in enumerate(given):
            # A formula need not make sense for an empty compartment, as with I/N at N = 0.
            shares[:, j] = np.where(present > 0, share, 0)
        if not (fine := valid(shares)).all():
            at = "/model" if self._model.member else pointer("model", "stages", stage)
            raise RequestError([Fault(at, why_invalid(each, shares[fine.argmin(), :-1], self.t))])
        shares = np.maximum(shares, 0)
        shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1)
        drawn = self._rng.multinomial(present, shares)
        return ((target, drawn[:, j]) for j, (target, _) in enumerate(each.shares))

    def _arrivals(self, target: str, expected: Any) -> Counts:
        if np.isnan(expected).any():
            detail = f"At step {self.t} the count of arrivals in {target} is not a number."
            raise RequestError([Fault("/model", f"{detail} Check for 0/0 in its formula.")])
        if np.max(expected) > MOST_INDIVIDUALS:
            raise self._too_many()
        if np.min(expected) < 0 and self.first_negative is None:
            self.first_negative = self.t
        return self._rng.poisson(np.maximum(expected, 0), self._count)

    def _too_many(self) -> RequestError:
        detail = f"At step {self.t} a run passes 2^53 individuals, which is too many to count."
        return RequestError([Fault("/steps", f"{detail} Use fewer steps, or bound the growth.")])
