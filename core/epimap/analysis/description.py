"""What a model is: the catalogue, and one model's equations."""

from dataclasses import dataclass
from typing import get_args

from epimap.analysis.notices import Notice
from epimap.analysis.start import starting_values, state_of
from epimap.models.expression import Expr, ordered, symbol
from epimap.models.model import Model
from epimap.models.parameters import PARAMETERS
from epimap.models.printing import as_latex, as_text, latex_name
from epimap.models.recruitment import LAWS, Recruitment
from epimap.models.sis import Escape, Incidence, Reduction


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
    initial: dict[str, float | None]
    """The state at step 0."""
    warnings: list[Notice]


def describe(model: Model) -> Description:
    system = model.system
    used = set(ordered(system.step.values())) - set(system.step.values())
    definitions = {k: x for k, x in system.definitions.items() if x in used and x.args}
    names = {x: name for name, x in definitions.items()}

    def formula(left: str, right: Expr) -> Formula:
        return Formula(as_text(right, names), f"{left} = {as_latex(right, names)}")

    return Description(
        compartments=list(system.variables),
        parameters=dict(model.parameters),
        equations={k: formula(latex_name(k) + "'", x) for k, x in system.step.items()},
        definitions={k: formula(latex_name(k), x) for k, x in definitions.items()},
        initial=dict(state_of(system, starting_values(model))),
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
    """Whether `name_2` sets it for strain 2 alone."""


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


def catalogue() -> Catalogue:
    options = {
        "recruitment": Recruitment,
        "incidence": Incidence,
        "escape": Escape,
        "system": Reduction,
    }
    sis = FamilyEntry(
        name="sis",
        summary="Susceptible and infected, with any number of `strains` and no immunity",
        options={k: list(get_args(v)) for k, v in options.items()},
        parameters=[
            ParameterEntry(k, p.meaning, p.range, 0 if p.optional else None, p.rate, p.by_strain)
            for k, p in PARAMETERS.items()
        ],
    )
    recruitment = []
    for name, law in LAWS.items():
        f = law.recruits(symbol("T"))
        formula = Formula(as_text(f, {}), as_latex(f, {}))
        recruitment.append(RecruitmentEntry(name, formula, list(law.parameters)))
    return Catalogue([sis], recruitment)
