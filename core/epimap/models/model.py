"""A model ready for analysis: its map, its parameters' values and its start."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from epimap.models.sis import Sis, system_of
from epimap.models.spec import CatalogueModel
from epimap.models.system import System, initial_name


@dataclass(frozen=True)
class Start:
    """Which compartments the request names, and whether the others take their defaults."""

    named: tuple[str, ...]
    defaults: bool


@dataclass(frozen=True)
class Model:
    sis: Sis
    parameters: Mapping[str, float]
    start: Start
    initial: Mapping[str, float]

    @cached_property
    def system(self) -> System:
        return system_of(self.sis)

    @cached_property
    def inputs(self) -> dict[str, float]:
        """The values of the symbols that the request sets."""
        return {**self.parameters, **{initial_name(k): v for k, v in self.initial.items()}}

    def for_thresholds(self) -> "Model":
        """The model whose thresholds and equilibria answer for this one.

        A geometric population has no equilibrium, but under frequency incidence its shares do.
        """
        sis = self.sis
        if (sis.recruitment, sis.incidence, sis.reduction) != ("geometric", "frequency", "full"):
            return self
        start, initial = self.start, self.initial
        if "S" not in start.named and not start.defaults:
            start, initial = Start(("S", *start.named), False), {"S": 0.0, **initial}
        return Model(replace(sis, reduction="proportions"), self.parameters, start, initial)


def build(
    spec: CatalogueModel,
    initial: Mapping[str, float] | None,
    *,
    varied_parameters: Collection[str] = (),
    varied_initial: Collection[str] = (),
) -> Model:
    start = Start(tuple(sorted({*(initial or ()), *varied_initial})), defaults=initial is None)
    return Model(spec.structure(varied_parameters), spec.parameters, start, initial or {})
