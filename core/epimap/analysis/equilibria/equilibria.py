"""A model's equilibria, with their eigenvalues."""

from collections.abc import Iterator

import numpy as np

from epimap.analysis.equilibria.request import EquilibriaRequest
from epimap.analysis.equilibria.result import Equilibria, Equilibrium, EquilibriumKind
from epimap.dynamics.long_run.hosts import unstable_host
from epimap.dynamics.orbits.cautions import probability_notices
from epimap.dynamics.orbits.counts import columns_on_cycle
from epimap.dynamics.orbits.orbits import Orbits
from epimap.dynamics.orbits.seasons import after_schedules, schedule_notices, season_of
from epimap.dynamics.orbits.start import (
    State,
    by_name,
    listed_states,
    starting_values,
    state_of,
    total_notices,
)
from epimap.dynamics.search.roots import bounds_of, known_equilibria, search_in
from epimap.dynamics.stability.jacobian import spectral_radii, spectrum_of, step_and_jacobian
from epimap.errors import Fault, RequestError
from epimap.models.closed_forms import Candidate, Candidates
from epimap.models.model import Model
from epimap.models.system import System
from epimap.notices import Notice
from epimap.numerics.newton import nearest_singularity
from epimap.symbolic.tape import Array, Values
from epimap.tolerances import NEUTRAL, ROUNDING, SAME

_STEADY = 1e-8
"""What a step may move an equilibrium by: the half of its digits that a double root keeps."""
_RESIDUAL = 1e-14
"""What Newton's method leaves, which moves a nearly double root by this over the gap to 1."""


@np.errstate(all="ignore")
def equilibria(request: EquilibriaRequest) -> Equilibria:
    model = after_schedules(request.built).for_thresholds()
    system, values = model.system, starting_values(model)
    _refuse_if_timed(model)
    if search := known_equilibria(system, values):
        bounds = None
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
            _STEADY * np.abs(states)
            + ROUNDING * (np.abs(jacobians) @ np.abs(states)[..., None])[..., 0]
        )
        fixed = (np.abs(after - states) <= np.fmax(slack, _STEADY * np.abs(states))).all(axis=1)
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
) -> tuple[Candidates, dict[str, list[float]]]:
    system, search = model.system, search_in(model, request.bounds, {})
    roots = search.cycles(1)
    found = [
        Candidate(state_of(system, {**values, **by_name(system, path[0])}), continuum)
        for path, continuum in zip(roots.paths, roots.continuum, strict=True)
    ]
    found.sort(key=lambda x: (sum(x.state[name] for name in system.infected), *x.state.values()))
    gap = "the search stopped at its bound on work while it was still finding more"
    return Candidates(found, [gap] * roots.exhausted), bounds_of(search)


def _described(
    model: Model, values: Values, candidate: Candidate, at: Array, jacobian: Array
) -> Equilibrium:
    system, structure, state = model.system, model.system.structure, State(candidate.state)
    if system.counts:
        (state,) = listed_states(columns_on_cycle(Orbits(system, values), values, at[None]))
    present = [k for k, names in system.strains.items() if any(state[name] for name in names)]
    kind: EquilibriumKind = "endemic" if present else "disease_free"
    if len(present) > 1 and not structure.one_disease:
        kind = "coexistence"
    if not (system.strains or system.closed_forms.plain_host):
        kind = "other"
    elif not at.any() and structure.can_die_out:
        kind = "extinction"
    eigenvalues, radius, stability = spectrum_of(system, jacobian[None])
    searched = system.closed_forms.equilibria is None
    if radius and searched and _is_blurred(system, values, at, jacobian, radius):
        stability = "nonhyperbolic"
    if stability is None and at.any() and {*structure.always_invade} - {*present}:
        stability = "unstable"
    ends = list(candidate.ends)
    return Equilibrium(kind, state, eigenvalues, radius, stability, candidate.continuum, ends)


def _is_blurred(system: System, values: Values, at: Array, jacobian: Array, radius: float) -> bool:
    """Whether the spectral radius crosses 1 within what rounding leaves unknown of a root, as it
    does at a double one."""
    if not NEUTRAL < abs(radius - 1) < SAME:
        return False
    loose = nearest_singularity(at[None], jacobian[None])[1]
    near = at + np.array([[-1], [1]]) * loose * _RESIDUAL / abs(radius - 1)
    radii = spectral_radii(step_and_jacobian(system, values, near)[1])
    return bool(radii.min() < 1 < radii.max())


def _cautions(model: Model, values: Values, found: list[Equilibrium]) -> Iterator[Notice]:
    if any(each.spectral_radius is None for each in found):
        yield Notice("undefined", "A Jacobian is not finite, so its eigenvalues are left out.")
    known = model.system.closed_forms
    if known.no_slope_at_zero and any(each.kind == "extinction" for each in found):
        yield Notice(
            "undefined",
            "Frequency incidence has no derivative at T = 0. The eigenvalues at extinction "
            "leave infection out; with disease death, extinction can attract though unstable.",
        )
    if model.reduction == "limiting" and known.host and unstable_host(known.host, values):
        yield Notice(
            "r0_not_decisive",
            "The limiting system holds T at an equilibrium that the full system leaves.",
        )
