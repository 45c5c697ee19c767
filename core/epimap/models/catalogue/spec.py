"""A catalogue model as a request states it, and the faults it can have."""

from collections.abc import Collection, Iterator, Mapping
from typing import Annotated, Any, Literal

from pydantic import ValidationError, ValidatorFunctionWrapHandler, field_validator
from pydantic_core import InitErrorDetails, PydanticCustomError

from epimap.errors import Fault, pointer
from epimap.limits import Limits
from epimap.models.catalogue.family import CatalogueMap, Escape, Family, Incidence
from epimap.models.catalogue.parameters import (
    PARAMETERS,
    lookup,
    split,
    why_out_of_range,
    why_unknown,
)
from epimap.models.catalogue.recruitment import LAWS, Recruitment
from epimap.models.closed_forms import Reduction
from epimap.models.spec import ModelSpec
from epimap.reading.fields import Number, PositiveCount, choice, read_number
from epimap.reading.wording import listed

AnyFamily = Literal[Family, "equations", "flows"]

_RECRUITMENT_PARAMETERS = {name for law in LAWS.values() for name in law.parameters}
_SURVIVAL = ["death_rate", "survival_probability"]
_MOST_EXPLAINED = 200


class CatalogueModel(ModelSpec):
    """A model from the catalogue. `GET /models` lists the options and parameters."""

    family: Annotated[Family, choice(AnyFamily)] = "sis"
    """Which of the ready models it is."""
    recruitment: Annotated[Recruitment, choice(Recruitment)] = "constant"
    """How many are born or arrive in a step."""
    incidence: Annotated[Incidence, choice(Incidence)] = "density"
    """Whether infection follows the number or the share of the infected."""
    escape: Annotated[Escape, choice(Escape)] = "poisson"
    """The share of the susceptible that escapes a given force of infection."""
    strains: PositiveCount = 1
    """How many strains compete for the susceptible."""
    patches: PositiveCount | None = None
    """How many patches `sis_patches` has. Left out, 2."""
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
        if key in ("equations", "stages", "compartments", "definitions", "infected"):
            return 'It is for a model of your own: set family to "equations" or "flows".'
        return 'It goes inside "parameters".' if lookup(key) else None

    @property
    def _unit(self) -> str:
        """What a parameter's suffix numbers."""
        return "patch" if self.family == "sis_patches" else "strain"

    @property
    def _count(self) -> int:
        return self.patches or 2 if self.family == "sis_patches" else self.strains

    def _closing(self, names: Collection[str]) -> dict[str, float]:
        """With no births and no deaths among `names`, the population is closed."""
        vital = {*_RECRUITMENT_PARAMETERS, *_SURVIVAL}
        closed = self.recruitment == "constant" and vital.isdisjoint(split(x)[0] for x in names)
        return {"recruits": 0.0, "death_rate": 0.0} if closed else {}

    @property
    def numbers(self) -> dict[str, float]:
        return self.parameters | self._closing([*self.parameters, *self.schedules])

    def source(self, varied: Collection[str] = ()) -> CatalogueMap:
        moving = {*varied, *self.schedules}
        names = {*self.parameters, *moving}
        live = {split(name)[0] for name in names if name in moving or self.parameters[name]}
        names |= self._closing(names).keys()
        idle = {"disease_death_rate", "prevalence_exponent"} - live
        names = {name for name in names if split(name)[0] not in idle}
        options = (self.family, self.recruitment, self.incidence, self.escape, self._count)
        return CatalogueMap(*options, self.system, frozenset(names))

    def admits(self, name: str, value: Any, varied: Collection[str] = ()) -> Any:
        return PARAMETERS[split(name)[0]].admits(value)

    def why_out_of_range(self, name: str, value: float) -> str:
        return why_out_of_range(name, value)

    def why_unknown(self, name: str) -> str | None:
        return None if lookup(name) else why_unknown(name)

    def fatal_faults(self, varied: Mapping[str, str], limits: Limits) -> Iterator[Fault]:
        patchy = self.family == "sis_patches"
        field = "patches" if patchy else "strains"
        size, at = 2 * self._count if patchy else self._count + 1, pointer("model", field)
        yield from limits.check("max_compartments", size, "compartments", at, f"Use fewer {field}.")
        if self.strains > 1 and self.family != "sis":
            detail = f'{self.family} has one strain. For more, use "sis" or write "flows".'
            yield Fault("/model/strains", detail)
        if self.patches is not None and not patchy:
            yield Fault("/model/patches", 'patches is for the family "sis_patches".')
        if patchy and self.system != "full":
            yield Fault("/model/system", "sis_patches has no reductions. Use the full system.")

    def faults(self, varied: Mapping[str, str]) -> Iterator[Fault]:
        yield from super().faults(varied)
        timed = {k: pointer("model", "schedules", k) for k in self.schedules if lookup(k)}
        places = {name: pointer("model", "parameters", name) for name in self.parameters}
        places = {**varied, **timed, **places}
        yield from self._unused(places)
        yield from self._doubled(places, varied)
        yield from self._missing([*places, *self._closing(places)])
        yield from self._irreducible(places, {**varied, **timed})
        for name, place in timed.items():
            schedule = self.schedules[name]
            bad = [(i, x) for i, x in enumerate(schedule.numbers) if not self.admits(name, x)]
            for index, value in bad[:3]:
                at = f"{place}/{'cycle' if schedule.cycle else 'values'}/{index}"
                yield Fault(at, why_out_of_range(name, value))

    def _unused(self, places: Mapping[str, str]) -> Iterator[Fault]:
        own, unit = LAWS[self.recruitment].parameters, self._unit
        field = "patches" if unit == "patch" else "strains"
        for name, place in places.items():
            stem, number = split(name)
            families = PARAMETERS[stem].families
            if families and self.family not in families:
                yield Fault(
                    place,
                    f"The family {self.family} does not use {stem}. "
                    f"Remove it, or set family to {listed(families, 'or')}.",
                )
            elif number and unit == "strain" and not PARAMETERS[stem].by_strain:
                yield Fault(place, f"{stem} is the same for every strain. Send {stem}, not {name}.")
            elif number and number > self._count:
                yield Fault(
                    place,
                    f"{name} is for {unit} {number}, but {field} is {self._count}. "
                    f"Set {field} to {number}, or use {stem}.",
                )
            if stem in _RECRUITMENT_PARAMETERS and stem not in own:
                users = [law for law in LAWS if stem in LAWS[law].parameters]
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

        law = LAWS[self.recruitment].parameters
        needed = [*([name] for name in law), _SURVIVAL]
        if self.system != "demography":
            needed += [["transmission"], ["recovery_rate", "recovery_probability"]]
            needed += [["progression_rate", "progression_probability"]] * self.family.startswith(
                "se"
            )
            needed += [["dispersal"]] * (self._unit == "patch" and self._count > 1)
        for stems in (stems for stems in needed if not any(stem in names for stem in stems)):
            given = {split(name)[1] for name in names if split(name)[0] in stems}
            lacking = [i for i in range(1, self._count + 1) if i not in given]
            if len(lacking) < self._count:
                advice = f"send it, or {stems[0]} for every {self._unit} with no value of its own"
                yield from (missing(f"{stems[0]}_{number}", advice) for number in lacking)
            elif stems[0] in law:
                yield missing(stems[0], f"{self.recruitment} recruitment needs it")
            else:
                yield missing(stems[0], f"send {listed(['it', *stems[1:]], 'or')}")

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
        for name in self.schedules.keys() & {*_RECRUITMENT_PARAMETERS, *_SURVIVAL}:
            yield Fault(
                pointer("model", "schedules", name),
                f"The limiting system holds T fixed, so {name} cannot change. Use the full system.",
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
