"""What a model is: the catalogue, and one model's equations."""

from dataclasses import dataclass
from typing import Literal, get_args

from epimap.analysis.iteration.seasons import season_of
from epimap.analysis.iteration.start import starting_values, state_of, total_notices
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
class Time:
    kind: Literal["none", "season", "ends", "irregular"]
    """How the map depends on the step: not at all, in a way that repeats, only until a last
    change, or otherwise."""
    period: int | None
    """The steps in a season."""
    last_change: int | None
    """The step from which the schedules are constant or repeat."""


@dataclass(frozen=True)
class ModelStructure:
    carriers: list[str]
    """The variables that vanish with the disease and belong to a strain, in `infected` or not."""
    strains: dict[str, list[str]]
    """Each strain's carriers."""
    feeds: dict[str, list[str]]
    """For a strain that gives rise to others, as by mutation: those others."""
    counts: list[str]
    """The variables that only record what others do. Searches and exponents leave them out."""
    conserved: list[dict[str, float]]
    """The sums that no step changes, as each variable's weight. Stability is judged within them."""
    susceptible: dict[str, list[str]]
    """For each carrier that holds infected hosts, the classes that they come from."""
    hosts: list[str]
    """The variables of the disease-free map: those that are neither carriers nor counts."""
    time: Time
    """Whether the model changes from step to step."""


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
    structure: ModelStructure
    """The part that each variable plays, at these values of the parameters."""
    initial: dict[str, float | None]
    """The state at step 0."""
    warnings: list[Notice]


def describe(model: Model) -> Description:
    if isinstance(model.source, Written):
        (equations, definitions), names = model.source.as_typed(), {}
    else:
        system = system_of(model.source)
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
        structure=_structure(model),
        initial=dict(state_of(model.system, starting_values(model))),
        warnings=[x for x in total_notices(model) if x.code != "no_initial"],
    )


def _structure(model: Model) -> ModelStructure:
    structure = model.system.structure
    return ModelStructure(
        carriers=list(structure.carriers),
        strains={name: list(members) for name, members in structure.strains.items()},
        feeds={a: [c for b, c in structure.feeds if b == a] for a, _ in structure.feeds},
        counts=[name for name in model.whole.variables if name in structure.counts],
        conserved=[
            {name: each.weights[name] for name in model.whole.variables if name in each.weights}
            for each in (*structure.conserved, *structure.tallies)
        ],
        susceptible={name: list(each.susceptible) for name, each in structure.origins.items()},
        hosts=list(model.system.uninfected),
        time=_time(model),
    )


def _time(model: Model) -> Time:
    period, last = season_of(model).period, model.last_change or None
    if period == 1:
        return Time("ends" if last else "none", None, last)
    return Time("season" if period else "irregular", period, last)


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
