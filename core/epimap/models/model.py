"""A model ready for analysis: its map, its parameters' values and its start."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from epimap.caches import cached_property, remembered
from epimap.models.catalogue.family import CatalogueMap
from epimap.models.catalogue.patches import patches_system
from epimap.models.catalogue.population import population_system
from epimap.models.closed_forms import Reduction
from epimap.models.schedules import Schedules, scheduled
from epimap.models.structure.clocks import clocks_of, on_the_clock
from epimap.models.structure.discovery import of_catalogue, of_typed
from epimap.models.structure.probes import Samples, spread
from epimap.models.structure.systems import Systems
from epimap.models.system import Start, System, initial_name
from epimap.models.typed.map import TypedMap, typed_system
from epimap.symbolic.expression import Expr, ordered
from epimap.symbolic.memory import make_room


@remembered()
def system_of(source: CatalogueMap | TypedMap) -> System:
    make_room()
    if isinstance(source, TypedMap):
        return typed_system(source)
    return (patches_system if source.family == "sis_patches" else population_system)(source)


@dataclass(frozen=True)
class Model:
    source: CatalogueMap | TypedMap
    parameters: Mapping[str, float]
    start: Start
    initial: Mapping[str, float]
    schedules: Schedules = ()
    varied: Samples = ()
    """Some of the values of each parameter that the request varies."""
    varied_starts: tuple[str, ...] = ()

    @cached_property
    def stated(self) -> System:
        """The map as the request states it, with only the infected that it lists."""
        return self._scheduled(system_of(self.source))

    @cached_property
    def whole(self) -> System:
        """The map with its structure."""
        return self._scheduled(self._systems.whole)

    @cached_property
    def system(self) -> System:
        """That without its counts, which is what the long run is about."""
        return self._scheduled(self._systems.core)

    @cached_property
    def samples(self) -> Samples:
        """The values that each parameter takes, for which the structure must hold."""
        values = {name: (x,) for name, x in self.parameters.items()} | dict(self.varied)
        for name, schedule in self.schedules:
            taken = sorted({*schedule.numbers, *values[name][: schedule.begins]})
            values[name] = spread(taken)
        return tuple(values.items())

    @cached_property
    def _systems(self) -> Systems:
        stated = system_of(self.source)
        if self._family:
            return of_catalogue(stated, self.samples)
        # A clock whose start is on an axis shows another time at each point.
        moving = frozenset(dict(self.schedules))
        clocks = clocks_of(stated, moving).items()
        readings = tuple(
            (name, self.initial.get(name, 0.0), gain)
            for name, gain in clocks
            if name not in self.varied_starts
        )
        return of_typed(
            on_the_clock(stated, readings) if readings else stated, self.samples, moving
        )

    @property
    def misstated(self) -> tuple[str, ...]:
        """The compartments whose new infections are no part of their equations."""
        return self._systems.misstated

    def _scheduled(self, system: System) -> System:
        return scheduled(system, self.schedules) if self.schedules else system

    @property
    def _family(self) -> CatalogueMap | None:
        return self.source if isinstance(self.source, CatalogueMap) else None

    @property
    def reduction(self) -> Reduction:
        return self._family.reduction if self._family else "full"

    def reduced_to(self, reduction: Reduction) -> "Model":
        """For a model that has reductions."""
        return (
            replace(self, source=replace(self._family, reduction=reduction))
            if self._family
            else self
        )

    @property
    def has_default_start(self) -> bool:
        return self._family is not None

    @property
    def own_names(self) -> set[str]:
        """Its compartments and definitions, whose names win over those of Epimap's outputs."""
        defined = self.source.defined if isinstance(self.source, TypedMap) else ()
        return {*self.source.compartments, *defined}

    def as_printed(self) -> tuple[dict[str, Expr], dict[str, Expr], dict[Expr, str]]:
        """The equations, the definitions, and the names to print in place of some expressions."""
        if isinstance(self.source, TypedMap):
            return *self.source.as_typed(), {}
        system = system_of(self.source)
        used = set(ordered(system.step.values())) - set(system.step.values())
        definitions = {k: x for k, x in system.definitions.items() if x in used and x.args}
        return dict(system.step), definitions, {x: name for name, x in definitions.items()}

    @cached_property
    def inputs(self) -> dict[str, float]:
        """The values of the symbols that the request sets."""
        return {**self.parameters, **{initial_name(k): v for k, v in self.initial.items()}}

    @property
    def last_change(self) -> int:
        """The step from which every schedule is constant or cycles."""
        return max((schedule.at[-1] for _, schedule in self.schedules if schedule.at), default=0)

    def in_the_end(self) -> "Model":
        """The model with each schedule that ends replaced by its last value."""
        final = {k: x.final for k, x in self.schedules if x.final is not None}
        cycling = tuple(each for each in self.schedules if each[0] not in final)
        parameters = {**self.parameters, **final}
        return replace(self, parameters=parameters, schedules=cycling) if final else self

    def for_thresholds(self) -> "Model":
        """The model whose thresholds and equilibria answer for this one.

        A geometric population has no equilibrium, but under frequency incidence its shares do.
        """
        source, model = self._family, self.in_the_end()
        options = source and (source.recruitment, source.incidence, source.reduction)
        if not source or options != ("geometric", "frequency", "full"):
            return model
        if source.family == "sis_patches":
            return model
        start, initial = self.start, self.initial
        if "S" not in start.named and not start.defaults:
            start, initial = Start(("S", *start.named), False), {"S": 0.0, **initial}
        return replace(model.reduced_to("proportions"), start=start, initial=initial)
