"""What every request has: a model, a start, and one pass that finds all their faults."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import Self

from pydantic import ValidationError

from epimap.errors import Fault, RequestError, pointer
from epimap.limits import Limits
from epimap.models.model import Model, build
from epimap.models.spec import CatalogueModel
from epimap.reading.document import Document
from epimap.reading.faults import fault_of, repaired
from epimap.reading.fields import Fields, Number
from epimap.reading.wording import listed, shown, suggestion

_MOST_FAULTS = 200


class ModelRequest(Fields):
    """A model, and where it starts."""

    model: CatalogueModel
    """Send the model's options and parameters; `GET /models` lists them."""
    initial: dict[str, Number] | None = None
    """Each compartment's starting value; one left out is 0. Without it, S starts at 90% of the
    disease-free population and the infected share another 1%."""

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
                faults += [fault_of(cls, error) for error in errors]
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
        return build(
            self.model,
            self.initial,
            varied_parameters=self.varied_parameters(),
            varied_initial=self.varied_initial(),
        )

    def varied_parameters(self) -> dict[str, str]:
        """The parameters that this request gives many values, each with its pointer."""
        return {}

    def varied_initial(self) -> dict[str, str]:
        return {}

    def faults(self, limits: Limits) -> Iterator[Fault]:
        """Faults that no single field shows. A subclass adds its own."""
        yield from self.model.faults(self.varied_parameters())
        yield from self._initial_faults()

    def _faults_within(self, limits: Limits) -> list[Fault]:
        # Checking a model builds it, so its size comes first.
        size, at = self.model.strains + 1, pointer("model", "strains")
        oversize = limits.check("max_compartments", size, "compartments", at, "Use fewer strains.")
        return list(oversize) or list(islice(self.faults(limits), _MOST_FAULTS))

    def _initial_faults(self) -> Iterator[Fault]:
        sis, initial = self.built.sis, self.initial or {}
        places = {name: pointer("initial", name) for name in initial} | self.varied_initial()
        known = ["S", *sis.infected, *(["T"] if sis.reduction == "demography" else [])]
        for name, place in places.items():
            if name == "T" and name not in known:
                yield Fault(place, f"T is the sum of the compartments. Set {listed(known)}.")
            elif name not in known:
                yield Fault(place, f"Unknown compartment {shown(name)}. {suggestion(name, known)}")
            elif initial.get(name, 0) < 0:
                detail = f"{name} starts at {shown(initial[name])}; it must be 0 or more."
                yield Fault(pointer("initial", name), detail)

        if sis.reduction == "demography" and "T" in places and len(places) > 1:
            yield Fault(places["T"], "Send T alone, or a full state that T is the sum of.")
        elif sis.reduction == "demography" and places.keys() & sis.infected:
            if "S" not in places:
                detail = "The demography system starts from T, or from a full state that names S."
                yield Fault("/initial", detail)
        elif sis.reduction == "proportions" and "S" not in places and not self.varied_initial():
            total = sum(initial.values())
            if total > 1 + 1e-14:
                yield Fault(
                    "/initial",
                    f"The infected shares add up to {shown(total)}; they must not pass 1. "
                    "To start from counts, send S too.",
                )


class OrbitRequest(ModelRequest):
    """A request whose reply has one column for each compartment."""

    outputs: list[str] | None = None
    """The columns to report: compartments, `T`, `new_infections` or `recruitment`."""

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.outputs or self.built.system.columns))

    def faults(self, limits: Limits) -> Iterator[Fault]:
        yield from super().faults(limits)
        known = self.built.system.outputs
        if self.outputs == []:
            yield Fault(
                "/outputs", f"outputs is empty. Leave it out, or use {listed(known, 'or')}."
            )
        for index, name in enumerate(self.outputs or ()):
            if name not in known:
                detail = f"Unknown output {shown(name)}. {suggestion(name, known)}"
                yield Fault(pointer("outputs", index), detail)
