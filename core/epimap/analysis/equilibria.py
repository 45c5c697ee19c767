"""Every non-negative equilibrium, with its eigenvalues."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from epimap.analysis import sis_equilibria
from epimap.analysis.demography import host_facts
from epimap.analysis.jacobian import (
    Eigenvalue,
    Stability,
    eigenvalues,
    listed_eigenvalues,
    stability,
    step_and_jacobian,
)
from epimap.analysis.notices import Notice
from epimap.analysis.sis_equilibria import Candidate, Search
from epimap.analysis.start import starting_values, state_of
from epimap.kernels.tape import Array, Values
from epimap.models.model import Model
from epimap.models.sis import Reduction
from epimap.models.system import System

Kind = Literal["extinction", "disease_free", "endemic", "coexistence", "other"]


@dataclass(frozen=True)
class Equilibrium:
    kind: Kind
    state: dict[str, float]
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
    warnings: list[Notice]


def equilibria(model: Model) -> Equilibria:
    model = model.for_thresholds()
    system, values = model.system, starting_values(model)
    search = _candidates(model, values)
    states = np.array([[c.state[name] for name in system.variables] for c in search.found])
    states = states.reshape(-1, len(system.variables))
    after, jacobians = step_and_jacobian(system, values, states)

    # The search knows the family's algebra; the map itself has the last word.
    with np.errstate(all="ignore"):
        slack = 1e-8 * np.abs(states) + 1e-13 * (np.abs(jacobians) @ states[..., None])[..., 0]
        fixed = (np.abs(after - states) <= np.fmax(slack, 1e-8 * np.abs(states))).all(axis=1)
    if not fixed.all():
        search.gaps.append("a candidate could not be confirmed in double precision")
    found = [_described(system, search.found[i], jacobians[i]) for i in np.flatnonzero(fixed)]
    warnings = [
        Notice("work_limit", f"There may be more equilibria: {gap}.")
        for gap in dict.fromkeys(search.gaps)
    ]
    return Equilibria(
        model.sis.reduction, found, not search.gaps, [*warnings, *_cautions(model, values, found)]
    )


def _candidates(model: Model, values: Values) -> Search:
    sis, system = model.sis, model.system
    host = host_facts(sis, system.host, values)
    search = (
        sis_equilibria.search(sis, values, state_of(system, values)["T"])
        if system.strains
        else Search()
    )

    def uninfected(size: float, *, continuum: bool = False) -> Candidate:
        columns = {name: size if name in ("S", "T") else 0.0 for name in system.columns}
        return Candidate(columns, continuum)

    if sis.reduction == "proportions":
        search.found.insert(0, uninfected(1.0))
        return search
    if host.demography.equilibrium is not None:
        search.found.insert(0, uninfected(host.demography.equilibrium, continuum=host.closed))
    if sis.reduction != "limiting" and not model.parameters.get("recruits"):
        search.found.insert(0, uninfected(0.0))
    if host.closed:
        search.gaps.append(
            "a closed population has equilibria of every size, and this start's are listed"
        )
    return search


def _described(system: System, candidate: Candidate, jacobian: Array) -> Equilibrium:
    state = candidate.state
    present = sum(any(state[name] > 0 for name in names) for names in system.strains.values())
    kind: Kind = "coexistence" if present > 1 else "endemic" if present else "disease_free"
    spectrum = eigenvalues(jacobian) if np.isfinite(jacobian).all() else np.empty(0, complex)
    radius = float(abs(spectrum[0])) if spectrum.size else math.inf
    return Equilibrium(
        kind=kind if state["T"] else "extinction",
        state=state,
        eigenvalues=listed_eigenvalues(spectrum) if math.isfinite(radius) else [],
        spectral_radius=radius if math.isfinite(radius) else None,
        stability=stability(radius) if math.isfinite(radius) else None,
        continuum=candidate.continuum,
        ends=list(candidate.ends),
    )


def _cautions(model: Model, values: Values, found: list[Equilibrium]) -> Iterator[Notice]:
    sis = model.sis
    if any(each.stability is None for each in found):
        yield Notice("undefined", "A Jacobian is not finite, so its eigenvalues are left out.")
    empty = any(each.kind == "extinction" for each in found)
    if empty and sis.incidence == "frequency" and sis.reduction == "full":
        yield Notice(
            "undefined",
            "Frequency incidence has no derivative at T = 0. The eigenvalues at extinction "
            "leave infection out; with disease death, extinction can attract though unstable.",
        )
    host = host_facts(sis, model.system.host, values)
    if sis.reduction == "limiting" and host.demography.stable is False:
        yield Notice(
            "r0_not_decisive",
            "The limiting system holds T at an equilibrium that the full system leaves.",
        )
