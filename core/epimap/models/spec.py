"""A catalogue model as a request states it, and the faults it can have."""

from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import ValidationError, ValidatorFunctionWrapHandler, field_validator
from pydantic_core import InitErrorDetails, PydanticCustomError

from epimap.errors import Fault, pointer
from epimap.models.parameters import PARAMETERS, lookup, split, why_out_of_range, why_unknown
from epimap.models.recruitment import LAWS, Recruitment
from epimap.models.sis import Escape, Incidence, Reduction, Sis
from epimap.reading.fields import Fields, Number, PositiveCount, choice, read_number
from epimap.reading.wording import listed

Family = Literal["sis"]

_RECRUITMENT_PARAMETERS = {name for law in LAWS.values() for name in law.parameters}
_MOST_EXPLAINED = 200


class CatalogueModel(Fields):
    """A model from the catalogue. `GET /models` lists the options and parameters."""

    family: Annotated[Family, choice(Family)] = "sis"
    recruitment: Annotated[Recruitment, choice(Recruitment)] = "constant"
    """How many are born or arrive in a step."""
    incidence: Annotated[Incidence, choice(Incidence)] = "density"
    """Whether infection follows the number or the share of the infected."""
    escape: Annotated[Escape, choice(Escape)] = "poisson"
    """The share of the susceptible that escapes a given force of infection."""
    strains: PositiveCount = 1
    """How many strains compete for the susceptible."""
    system: Annotated[Reduction, choice(Reduction)] = "full"
    """The whole model, or one of its reductions."""
    parameters: dict[str, Number]
    """Send the parameters by name, as in {"death_rate": 0.1}."""

    @field_validator("parameters", mode="wrap")
    @classmethod
    def _known_and_in_range(cls, given: Any, read: ValidatorFunctionWrapHandler) -> Any:
        if not isinstance(given, Mapping):
            return read(given)
        errors: list[InitErrorDetails] = []
        for name, value in given.items():
            if len(errors) < _MOST_EXPLAINED and (error := _parameter_error(str(name), value)):
                errors.append({"type": error, "loc": (str(name),), "input": value})
        if errors:
            raise ValidationError.from_exception_data(cls.__name__, errors)
        return read(given)

    @staticmethod
    def advice_on_field(key: str) -> str | None:
        return 'It goes inside "parameters".' if lookup(key) else None

    def structure(self, varied: Collection[str] = ()) -> Sis:
        """The map to build when the parameters in `varied` take many values."""
        names = {*self.parameters, *varied}
        live = {split(name)[0] for name in names if name in varied or self.parameters[name]}
        names = {n for n in names if split(n)[0] in live or not PARAMETERS[split(n)[0]].optional}
        options = (self.recruitment, self.incidence, self.escape, self.strains, self.system)
        return Sis(*options, frozenset(names))

    def faults(self, varied: Mapping[str, str]) -> Iterator[Fault]:
        """What is wrong with the model as a whole. `varied` maps swept names to pointers."""
        places = {name: pointer("model", "parameters", name) for name in self.parameters}
        places = {**varied, **places}
        yield from self._unused(places)
        yield from self._doubled(places, varied)
        yield from self._missing(places)
        yield from self._irreducible(places, varied)

    def _unused(self, places: Mapping[str, str]) -> Iterator[Fault]:
        own = LAWS[self.recruitment].parameters
        for name, place in places.items():
            strain = split(name)[1]
            if strain and strain > self.strains:
                yield Fault(
                    place,
                    f"{name} is for strain {strain}, but strains is {self.strains}. "
                    f"Set strains to {strain}, or use {split(name)[0]}.",
                )
            if name in _RECRUITMENT_PARAMETERS and name not in own:
                users = [law for law in LAWS if name in LAWS[law].parameters]
                yield Fault(
                    place,
                    f"{self.recruitment} recruitment does not use {name}; it takes {listed(own)}. "
                    f"Remove {name}, or set recruitment to {listed(users, 'or')}.",
                )

    def _doubled(self, places: Mapping[str, str], varied: Mapping[str, str]) -> Iterator[Fault]:
        for name, place in places.items():
            stem, strain = split(name)
            rate = f"{PARAMETERS[stem].rate}{f'_{strain}' if strain else ''}"
            if rate in places:
                yield Fault(
                    varied.get(rate) or varied.get(name) or place,
                    f"Both {rate} and {name} are given, and they set the same thing. Keep one.",
                )

    def _missing(self, names: Collection[str]) -> Iterator[Fault]:
        def missing(name: str, detail: str) -> Fault:
            return Fault(pointer("model", "parameters", name), f"{name} is missing; {detail}.")

        for name in LAWS[self.recruitment].parameters:
            if name not in names:
                yield missing(name, f"{self.recruitment} recruitment needs it")
        if "death_rate" not in names and "survival_probability" not in names:
            yield missing("death_rate", "send it or survival_probability")
        if self.system == "demography":
            return
        for stems in (["transmission"], ["recovery_rate", "recovery_probability"]):
            if any(stem in names for stem in stems):
                continue
            given = {split(name)[1] for name in names if split(name)[0] in stems}
            lacking = [i for i in range(1, self.strains + 1) if i not in given]
            either = listed(["it", *stems[1:]], "or")
            if len(lacking) == self.strains:
                yield missing(stems[0], f"send {either}")
                continue
            for strain in lacking:
                advice = f"send it, or {stems[0]} for every strain with no value of its own"
                yield missing(f"{stems[0]}_{strain}", advice)

    def _irreducible(self, places: Mapping[str, str], varied: Collection[str]) -> Iterator[Fault]:
        at = pointer("model", "system")
        shares = (self.recruitment, self.incidence) == ("geometric", "frequency")
        if self.system == "proportions" and not shares:
            yield Fault(
                at,
                "The proportions system needs geometric recruitment and frequency incidence; "
                f"this model has {self.recruitment} and {self.incidence}. Use the full system.",
            )
        if self.system != "limiting":
            return
        if self.recruitment == "geometric":
            yield Fault(
                at,
                "The limiting system holds T at its equilibrium, and geometric recruitment has "
                "none. Use the full or the proportions system.",
            )
        for name, place in places.items():
            if split(name)[0] == "disease_death_rate" and (name in varied or self.parameters[name]):
                yield Fault(
                    place,
                    f"The limiting system holds T fixed, so {name} must be 0. Use the full system.",
                )


def _parameter_error(name: str, value: object) -> PydanticCustomError | None:
    parameter = lookup(name)
    if parameter is None:
        return PydanticCustomError("unknown_name", "{detail}", {"detail": why_unknown(name)})
    try:
        number = read_number(value)
    except PydanticCustomError as error:
        return error
    if parameter.admits(number):
        return None
    detail = why_out_of_range(name, number)
    return PydanticCustomError("out_of_range", "{detail}", {"detail": detail})
