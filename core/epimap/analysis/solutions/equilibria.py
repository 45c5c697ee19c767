"""A model's equilibria, with their eigenvalues."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from epimap.analysis.attractors.biology import probability_notices
from epimap.analysis.epidemiology.demography import known_facts
from epimap.analysis.iteration.jacobian import (
    NEUTRAL,
    Eigenvalue,
    Stability,
    spectral_radii,
    spectrum_of,
    step_and_jacobian,
)
from epimap.analysis.iteration.newton import slackest
from epimap.analysis.iteration.orbits import Orbits
from epimap.analysis.iteration.seasons import after_the_changes, schedule_notices, season_of
from epimap.analysis.iteration.start import (
    State,
    by_name,
    listed_states,
    starting_values,
    state_of,
    total_notices,
)
from epimap.analysis.notices import Notice
from epimap.analysis.solutions import sis_equilibria
from epimap.analysis.solutions.cycles import bounds_of, search_in, shown_round
from epimap.analysis.solutions.sis_equilibria import Candidate, Search
from epimap.errors import Fault, RequestError
from epimap.models.member import Member, Reduction
from epimap.models.model import Model
from epimap.models.system import System
from epimap.models.tape import Array, Values
from epimap.requests.long_run import EquilibriaRequest

Kind = Literal["extinction", "disease_free", "endemic", "coexistence", "other"]


@dataclass(frozen=True)
class Equilibrium:
    kind: Kind
    state: State
    """A count that still grows is null."""
    eigenvalues: list[Eigenvalue]
    """Of the Jacobian, largest modulus first."""
    spectral_radius: float | None
    stability: Stability | None
    """Null, with a warning, where the Jacobian is not finite."""
    continuum: bool
    """Whether `state` stands for a whole line or surface of equilibria."""
    ends: list[dict[str, float]]
    """The one-strain equilibria at the corners of a continuum of tied strains."""


@dataclass(frozen=True)
class Equilibria:
    system: Reduction
    """The system that the answer is for."""
    equilibria: list[Equilibrium]
    complete: bool
    """True only where the method finds every equilibrium."""
    bounds: dict[str, list[float]] | None
    """The box that the search started from, where the model's algebra does not give them."""
    warnings: list[Notice]


def solved_member(model: Model) -> Member | None:
    """The model's family, if that is one whose algebra gives every equilibrium."""
    member = model.member
    solved = member and (member.family == "sis" or member.reduction == "demography")
    return member if solved and not model.system.timed else None


@np.errstate(all="ignore")
def equilibria(request: EquilibriaRequest) -> Equilibria:
    model = after_the_changes(request.built).for_thresholds()
    system, values = model.system, starting_values(model)
    _refuse_if_timed(model)
    if member := solved_member(model):
        search, bounds = sis_candidates(model, member, values), None
        for name, (low, high) in (request.bounds or {}).items():
            search.found = [x for x in search.found if low <= x.state[name] <= high]
    else:
        search, bounds = _searched(model, request, values)
    states = np.array([[c.state[name] for name in system.variables] for c in search.found])
    states = states.reshape(-1, len(system.variables))
    after, jacobians = step_and_jacobian(system, values, states)

    # The search knows the family's algebra; the map itself has the last word.
    with np.errstate(all="ignore"):
        slack = (
            1e-8 * np.abs(states) + 1e-13 * (np.abs(jacobians) @ np.abs(states)[..., None])[..., 0]
        )
        fixed = (np.abs(after - states) <= np.fmax(slack, 1e-8 * np.abs(states))).all(axis=1)
    if not fixed.all():
        search.gaps.append("a candidate could not be confirmed in double precision")
    found = [
        _described(model, values, search.found[i], states[i], jacobians[i])
        for i in np.flatnonzero(fixed)
    ]
    warnings = [
        *schedule_notices(request.built),
        *(
            Notice("work_limit", f"There may be more equilibria: {x}.")
            for x in dict.fromkeys(search.gaps)
        ),
        *total_notices(request.built),
        *_cautions(model, values, found),
        *probability_notices(system, values | by_name(system, states), "at an equilibrium"),
    ]
    return Equilibria(model.reduction, found, not (search.gaps or bounds), bounds, warnings)


def _refuse_if_timed(model: Model) -> None:
    if (period := season_of(model).period) == 1:
        return
    advice = f"Ask /cycles for period {period}, or use" if period else "Use /simulate or"
    detail = (
        "The model changes from step to step, through a periodic schedule or t, so it has no "
        f"equilibria, apart from states that the change does not touch. {advice} /attractor."
    )
    raise RequestError([Fault("/model/schedules" if model.schedules else "/model", detail)])


def _searched(
    model: Model, request: EquilibriaRequest, values: Values
) -> tuple[Search, dict[str, list[float]]]:
    system, search = model.system, search_in(model, request, {})
    roots = search.cycles(1)
    found = [
        Candidate(state_of(system, {**values, **by_name(system, path[0])}), continuum)
        for path, continuum in zip(roots.paths, roots.continuum, strict=True)
    ]
    found.sort(key=lambda x: (sum(x.state[name] for name in system.infected), *x.state.values()))
    gap = "the search stopped at its bound on work while it was still finding more"
    return Search(found, [gap] * roots.exhausted), bounds_of(search)


def sis_candidates(model: Model, sis: Member, values: Values) -> Search:
    system, host = model.system, known_facts(model, sis.host, values)
    size, conserved = state_of(system, values)["T"], bool(system.structure.conserved)
    search = sis_equilibria.search(sis, values, size, conserved) if system.strains else Search()

    def uninfected(size: float, *, continuum: bool = False) -> Candidate:
        columns = {name: size if name in ("S", "T") else 0.0 for name in system.columns}
        return Candidate(columns, continuum)

    if sis.reduction == "proportions":
        search.found.insert(0, uninfected(1.0))
        return search
    if host.demography.equilibrium is not None:
        slides = host.closed and not conserved
        search.found.insert(0, uninfected(host.demography.equilibrium, continuum=slides))
    if sis.reduction != "limiting" and not values.get("recruits") and not (conserved and size):
        search.found.insert(0, uninfected(0.0))
    return search


def _described(
    model: Model, values: Values, candidate: Candidate, at: Array, jacobian: Array
) -> Equilibrium:
    system, structure, state = model.system, model.system.structure, State(candidate.state)
    if system.counts:
        (state,) = listed_states(shown_round(Orbits(system, values), values, at[None]))
    present = [k for k, names in system.strains.items() if any(state[name] for name in names)]
    kind: Kind = "endemic" if present else "disease_free"
    if len(present) > 1 and not structure.one_disease:
        kind = "coexistence"
    if not (system.strains or model.member):
        kind = "other"
    elif not at.any() and structure.can_die_out:
        kind = "extinction"
    eigenvalues, radius, stability = spectrum_of(system, jacobian[None])
    if radius and not solved_member(model) and _is_blurred(system, values, at, jacobian, radius):
        stability = "nonhyperbolic"
    if stability is None and at.any() and {*structure.always_invade} - {*present}:
        stability = "unstable"
    ends = list(candidate.ends)
    return Equilibrium(kind, state, eigenvalues, radius, stability, candidate.continuum, ends)


def _is_blurred(system: System, values: Values, at: Array, jacobian: Array, radius: float) -> bool:
    """Whether the spectral radius crosses 1 within what rounding leaves unknown of a root, as it
    does at a double one."""
    if not NEUTRAL < abs(radius - 1) < 1e-6:
        return False
    loose = slackest(at[None], jacobian[None])[1]
    near = at + np.array([[-1], [1]]) * loose * 1e-14 / abs(radius - 1)
    radii = spectral_radii(step_and_jacobian(system, values, near)[1])
    return bool(radii.min() < 1 < radii.max())


def _cautions(model: Model, values: Values, found: list[Equilibrium]) -> Iterator[Notice]:
    if any(each.spectral_radius is None for each in found):
        yield Notice("undefined", "A Jacobian is not finite, so its eigenvalues are left out.")
    if (member := model.member) is None:
        return
    empty = any(each.kind == "extinction" for each in found)
    if empty and member.incidence == "frequency" and member.reduction == "full":
        yield Notice(
            "undefined",
            "Frequency incidence has no derivative at T = 0. The eigenvalues at extinction "
            "leave infection out; with disease death, extinction can attract though unstable.",
        )
    limiting = member.reduction == "limiting"
    if limiting and known_facts(model, member.host, values).demography.stable is False:
        yield Notice(
            "r0_not_decisive",
            "The limiting system holds T at an equilibrium that the full system leaves.",
        )
