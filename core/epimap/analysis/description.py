"""What a model is: the catalogue, and one model's equations."""

from dataclasses import dataclass
from typing import get_args

from epimap.analysis.iteration.start import starting_values, state_of
from epimap.analysis.notices import Notice
from epimap.models.expression import Expr, ordered, symbol
from epimap.models.member import Escape, Incidence, Reduction
from epimap.models.model import Model, system_of
from epimap.models.parameters import PARAMETERS
from epimap.models.printing import as_latex, as_text, latex_name
from epimap.models.recruitment import LAWS, Recruitment
from epimap.models.written import Written


@dataclass(frozen=True)
class Formula:
    text: str
    latex: str


@dataclass(frozen=True)
class Description:
    """A valid model as Epimap understood it."""

    compartments: list[str]
    """The variables of the map."""
    parameters: dict[str, float]
    equations: dict[str, Formula]
    """Each compartment's next value. The LaTeX is the whole equation."""
    definitions: dict[str, Formula]
    """The names that the equations use."""
    strains: dict[str, list[str]]
    """Each strain's infected compartments."""
    initial: dict[str, float | None]
    """The state at step 0."""
    warnings: list[Notice]


def describe(model: Model) -> Description:
    if isinstance(model.structure, Written):
        (equations, definitions), names = model.structure.as_typed(), {}
    else:
        system = system_of(model.structure)
        used = set(ordered(system.step.values())) - set(system.step.values())
        equations = dict(system.step)
        definitions = {k: x for k, x in system.definitions.items() if x in used and x.args}
        names = {x: name for name, x in definitions.items()}

    def formula(left: str, right: Expr) -> Formula:
        return Formula(as_text(right, names), f"{left} = {as_latex(right, names)}")

    return Description(
        compartments=list(equations),
        parameters=dict(model.parameters),
        equations={k: formula(latex_name(k) + "'", x) for k, x in equations.items()},
        definitions={k: formula(latex_name(k), x) for k, x in definitions.items()},
        strains={k: list(names) for k, names in model.system.strains.items()},
        initial=dict(state_of(model.system, starting_values(model))),
        warnings=[],
    )


@dataclass(frozen=True)
class ParameterEntry:
    name: str
    meaning: str
    range: str
    default: float | None
    instead_of: str | None
    """For a probability, the rate that it replaces."""
    by_strain: bool
    """Whether `name_2` sets it for strain or patch 2 alone."""


@dataclass(frozen=True)
class RecruitmentEntry:
    name: str
    formula: Formula
    parameters: list[str]


@dataclass(frozen=True)
class FamilyEntry:
    name: str
    summary: str
    options: dict[str, list[str]]
    """Each option's values, the default first."""
    parameters: list[ParameterEntry]


@dataclass(frozen=True)
class Catalogue:
    families: list[FamilyEntry]
    recruitment: list[RecruitmentEntry]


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
