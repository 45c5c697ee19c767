"""What every request has: a model, a start, and one pass that finds all their faults."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Annotated, Any, Self, get_args

from pydantic import Field, ValidationError, WrapValidator

from epimap.caches import cached_property
from epimap.errors import Fault, RequestError, pointer
from epimap.limits import Limits
from epimap.models.catalogue.spec import CatalogueModel
from epimap.models.model import Model
from epimap.models.system import Start
from epimap.models.typed.spec import EquationsModel, FlowsModel
from epimap.numerics.periodicity import LONGEST_PERIOD
from epimap.reading.document import Document
from epimap.reading.faults import fault_of, repaired
from epimap.reading.fields import Fields, Number, PositiveCount, by_family
from epimap.reading.wording import listed, nearest, shown, suggestion

AnyModel = CatalogueModel | EquationsModel | FlowsModel

Period = Annotated[PositiveCount, Field(le=LONGEST_PERIOD)]

_MOST_FAULTS = 200
_MOST_SHARE = 1 + 1e-14
"""Shares that are meant to add up to 1 can round this far over."""


def _read_model(data: Any, _: object) -> Any:
    # Not as a union, which would report the faults of every kind of model.
    return by_family(get_args(AnyModel), data).model_validate(data)


class ModelRequest(Fields):
    """A model, and where it starts."""

    model: Annotated[AnyModel, WrapValidator(_read_model)]
    """Send a model from `GET /models`, or your own `equations` or `flows`."""
    initial: dict[str, Number] | None = None
    """Each compartment's starting value; one left out is 0. Without it, a catalogue model
    has S at 90% of the disease-free population, and the infected share another 1%."""

    @classmethod
    def read(cls, document: Document, limits: Limits) -> Self:
        """The request, or a `RequestError` with every fault that it has."""
        faults, data, request = list(document.faults), document.data, None
        for _ in range(3):
            try:
                request = cls.model_validate(data)
                break
            except ValidationError as invalid:
                errors = invalid.errors(include_url=False)[:_MOST_FAULTS]
                faults += [fault_of(cls, error, data) for error in errors]
                if (data := repaired(cls, data, errors)) is None:
                    break
        if request is not None:
            known = {fault.pointer for fault in faults}
            faults += [x for x in request._faults_within(limits) if x.pointer not in known]
        if faults or request is None:
            raise RequestError(list(dict.fromkeys(faults))[:_MOST_FAULTS])
        return request

    @cached_property
    def built(self) -> Model:
        spec, initial = self.model, self.initial or {}
        start = Start(tuple(sorted({*initial, *self.varied_initial()})), self.initial is None)
        names, schedules = self.varied_parameters(), tuple(spec.schedules.items())
        varied = tuple((name, self.samples_of(name)) for name in names)
        return Model(
            spec.source(names),
            spec.values,
            start,
            initial,
            schedules,
            varied,
            tuple(self.varied_initial()),
        )

    def identity(self) -> dict[str, Any]:
        """What two submissions of one request have in common."""
        return self.model_dump()

    def varied_parameters(self) -> dict[str, str]:
        """The parameters that this request gives many values, each with its pointer."""
        return {}

    def samples_of(self, name: str) -> tuple[float, ...]:
        """Some of a varied parameter's values, spread over its range."""
        return ()

    def varied_initial(self) -> dict[str, str]:
        return {}

    def faults(self, limits: Limits) -> Iterator[Fault]:
        """Faults that no single field shows. A subclass adds its own."""
        faults = list(self.model.faults(self.varied_parameters()))
        yield from faults or self._infection_faults()
        yield from self._initial_faults()

    def parameter_faults(self, name: str, at: str) -> Iterator[Fault]:
        """Why it is no use to vary this parameter."""
        used = self.built.stated.parameters
        if why := self.model.why_unknown(name):
            yield Fault(at, why)
        elif name not in used and name not in self.model.schedules:
            close = nearest(name, used)
            advice = f"Vary {listed(used, 'or')}." if used else "It has no parameters."
            guess = f' Did you mean "{close}"?' if close else ""
            yield Fault(at, f"{name} has no effect on this model. {advice}{guess}")

    def _faults_within(self, limits: Limits) -> list[Fault]:
        fatal = self.model.fatal_faults(self.varied_parameters(), limits)
        return list(islice(fatal, _MOST_FAULTS)) or list(islice(self.faults(limits), _MOST_FAULTS))

    def _infection_faults(self) -> Iterator[Fault]:
        model = self.built
        for name in sorted({*(model.stated.new_infections or ())} - {*model.stated.infected}):
            if name not in model.system.infected:
                detail = f"{shown(name)} has new infections, so it must be listed in infected."
                yield Fault(pointer("model", "new_infections", name), detail)
        for name in model.misstated:
            yield Fault(
                pointer("model", "new_infections", name),
                f"new_infections.{name} is more than the equation of {name} gains by infection. "
                f"Send the part of {name}'s next value that is newly infected, with any factor "
                "for survival that the equation puts on it.",
            )

    def _initial_faults(self) -> Iterator[Fault]:
        model, initial = self.built, self.initial or {}
        places = {name: pointer("initial", name) for name in initial} | self.varied_initial()
        known = [*model.source.compartments, *(["T"] * (model.reduction == "demography"))]
        for name, place in places.items():
            if name == "T" and name not in known and name in model.stated.columns:
                yield Fault(place, f"T is the sum of the compartments. Set {listed(known)}.")
            elif name not in known:
                yield Fault(place, f"Unknown compartment {shown(name)}. {suggestion(name, known)}")
            elif initial.get(name, 0) < 0 and model.stated.nonnegative:
                detail = f"{name} starts at {shown(initial[name])}; it must be 0 or more."
                yield Fault(pointer("initial", name), detail)

        if model.reduction == "demography" and "T" in places and len(places) > 1:
            yield Fault(places["T"], "Send T alone, or a full state that T is the sum of.")
        elif model.reduction == "demography" and places.keys() & known[1:-1]:
            if "S" not in places:
                detail = "The demography system starts from T, or from a full state that names S."
                yield Fault("/initial", detail)
        elif model.reduction == "proportions" and "S" not in places and not self.varied_initial():
            total = sum(initial.values())
            if total > _MOST_SHARE:
                yield Fault(
                    "/initial",
                    f"The infected shares add up to {shown(total)}; they must not pass 1. "
                    "To start from counts, send S too.",
                )


class OrbitRequest(ModelRequest):
    """A request whose reply has one column for each compartment."""

    outputs: list[str] | None = None
    """The columns to report: compartments, definitions, `T`, `new_infections` or `recruitment`;
    along a run `cumulative_infections`; in /simulate and /ensembles `since(NAME)`; in /simulate
    `Rt`. Left out, the compartments, with their total `T` in the catalogue."""

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.outputs or self.built.stated.columns))

    def faults(self, limits: Limits) -> Iterator[Fault]:
        yield from super().faults(limits)
        known = self.built.stated.outputs
        if self.outputs == []:
            yield Fault(
                "/outputs", f"outputs is empty. Leave it out, or use {listed(known, 'or')}."
            )
        for index, name in enumerate(self.outputs or ()):
            if name not in known and (detail := self.why_no_output(name)):
                yield Fault(pointer("outputs", index), detail)

    def why_no_output(self, name: str, also: tuple[str, ...] = ()) -> str | None:
        """For a name that the model lacks. A subclass may `also` offer some of its own."""
        known = [*self.built.stated.outputs, *also]
        return f"Unknown output {shown(name)}. {suggestion(name, known)}"


class SearchRequest(ModelRequest):
    """A request that searches for equilibria or cycles."""

    bounds: dict[str, Annotated[list[Number], Field(min_length=2, max_length=2)]] | None = None
    """Where to search, as in {"x": [-2, 2]}. Left out, it follows from the orbit of `initial`."""

    def faults(self, limits: Limits) -> Iterator[Fault]:
        yield from super().faults(limits)
        known = self.built.stated.variables
        for name, (low, high) in (self.bounds or {}).items():
            at = pointer("bounds", name)
            if name not in known:
                yield Fault(at, f"Unknown compartment {shown(name)}. {suggestion(name, known)}")
            elif not 0 < high - low < math.inf:
                detail = f"The bounds of {name} are {shown(low)} and {shown(high)}. "
                yield Fault(at, detail + "Send [low, high], a finite width apart.")
