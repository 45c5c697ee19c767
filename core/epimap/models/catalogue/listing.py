"""The catalogue as `GET /models` shows it."""

from dataclasses import dataclass
from typing import get_args

from epimap.models.catalogue.family import Escape, Incidence
from epimap.models.catalogue.parameters import PARAMETERS
from epimap.models.catalogue.recruitment import LAWS, Recruitment
from epimap.models.closed_forms import Reduction
from epimap.symbolic.expression import symbol
from epimap.symbolic.printing import Formula, as_latex, as_text


@dataclass(frozen=True)
class ParameterEntry:
    name: str
    """Its key in `parameters`."""
    meaning: str
    """What it stands for."""
    range: str
    """The values that it may take."""
    default: float | None
    """Its value when it is left out; null where it has none."""
    instead_of: str | None
    """For a probability, the rate that it replaces."""
    by_strain: bool
    """Whether `name_2` sets it for strain or patch 2 alone."""


@dataclass(frozen=True)
class RecruitmentEntry:
    name: str
    """What to send as `recruitment`."""
    formula: Formula
    """The recruits in one step, in a population of size T."""
    parameters: list[str]
    """The parameters that it needs."""


@dataclass(frozen=True)
class FamilyEntry:
    name: str
    """What to send as `family`."""
    summary: str
    """What it models, in a line."""
    options: dict[str, list[str]]
    """Each option's values, the default first."""
    parameters: list[ParameterEntry]
    """Every parameter that it can take."""


@dataclass(frozen=True)
class Catalogue:
    families: list[FamilyEntry]
    """The ready models."""
    recruitment: list[RecruitmentEntry]
    """The laws of births that each family can have."""


_SUMMARIES = {
    "sis": "Susceptible and infected, with any number of `strains` and no immunity",
    "seis": "`sis` in which the newly infected are exposed (E) before they are infectious",
    "sir": "The recovered (R) are immune, until that wanes",
    "seir": "`sir` with an exposed stage",
    "sis_patches": "A number of `patches` of one-strain `sis`, joined by dispersal",
}


def _family(name: str) -> FamilyEntry:
    patchy = name == "sis_patches"
    options = {"recruitment": Recruitment, "incidence": Incidence, "escape": Escape}
    options |= {} if patchy else {"system": Reduction}
    parameters = [
        ParameterEntry(
            k,
            p.meaning,
            p.range,
            0 if p.optional else None,
            p.rate,
            patchy or (p.by_strain and name == "sis"),
        )
        for k, p in PARAMETERS.items()
        if name in (p.families or _SUMMARIES)
    ]
    values = {option: list(get_args(kind)) for option, kind in options.items()}
    return FamilyEntry(name, _SUMMARIES[name], values, parameters)


def catalogue() -> Catalogue:
    recruitment = []
    for name, law in LAWS.items():
        f = law.recruits(symbol("T"))
        formula = Formula(as_text(f, {}), as_latex(f, {}))
        recruitment.append(RecruitmentEntry(name, formula, list(law.parameters)))
    return Catalogue([_family(name) for name in _SUMMARIES], recruitment)
