"""R0 and the growth factor of any model, from its next-generation matrix in numbers."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eig

from epimap.analysis.iteration.jacobian import spectral_radii
from epimap.analysis.iteration.newton import newton_steps, own_units
from epimap.analysis.iteration.start import by_name
from epimap.caches import remembered
from epimap.models.derivative import derivative, tangent_name, tangents
from epimap.models.expression import ZERO, Expr, substitute, symbol
from epimap.models.structure.probes import DISTINCT
from epimap.models.system import System
from epimap.models.tape import Array, Tape, Values


@remembered()
def _linear(system: System) -> dict[str, Expr]:
    """(F + V)·u and F·u for a rare infection u, and the infected that arise from none."""
    new = system.new_infections or dict.fromkeys(system.infected, ZERO)
    parts = {f"all:{k}": system.step[k] for k in system.infected}
    slopes = system.slopes(parts | {f"new:{k}": new[k] for k in new}, _rare(system))
    imported = {f"imported:{k}": system.step[k] for k in system.infected}
    return substitute(slopes | imported, dict.fromkeys(system.infected, ZERO))


def _rare(system: System) -> dict[str, Expr]:
    return {name: symbol(f"rare:{name}") for name in system.infected}


@remembered()
def _tape(system: System) -> Tape:
    return Tape(_linear(system))


@remembered()
def _sensitivity(system: System) -> tuple[Tape, Tape]:
    moves, host = tangents([*system.parameters, *system.uninfected]), system.without_disease
    return Tape(host.slopes(host.step, moves)), Tape(derivative(_linear(system), moves))


@dataclass(frozen=True)
class Generations:
    """One strain's matrices at each of some points, as (point, row, column)."""

    F: Array
    V: Array

    @property
    def growth_factor(self) -> Array:
        return spectral_radii(self.F + self.V)

    @property
    def R0(self) -> Array:
        """Infinite where the infected do not dwindle even without new infections."""
        radii = spectral_radii(self.V)
        R0, at = np.where(radii >= 1, np.inf, np.nan), np.flatnonzero(radii < 1 - 1e-15)
        lifetimes = np.linalg.inv(np.eye(self.V.shape[1]) - self.V[at])
        R0[at] = spectral_radii(self.F[at] @ lifetimes)
        return R0

    @property
    def signed(self) -> bool:
        """Whether, at the first point, negative slopes break the theory of R0. Not all do: the lags
        of a delay have some."""
        R0, factor = self.R0[0], self.growth_factor[0]
        apart = min(R0, factor) < 1 - DISTINCT and 1 + DISTINCT < max(R0, factor) < np.inf
        return bool(apart or (self.V[0].diagonal() < -DISTINCT).any())


def generations(system: System, values: Values, hosts: Array) -> dict[str, Generations]:
    """By strain, with the uninfected variables at `hosts`. NaN where the infected do not stay 0."""
    names, unit = system.infected, np.eye(len(system.infected))[:, :, None]
    given = {**values, **by_name(system.without_disease, hosts)}
    result = _tape(system)(given | {f"rare:{name}": unit[i] for i, name in enumerate(names)})
    shape, free = (len(names), len(hosts)), np.isfinite(hosts).all(axis=1)
    for name in names:
        free &= result[f"imported:{name}"] == 0
    whole, F = (
        np.where(free, [np.broadcast_to(result[f"{part}:{k}"], shape) for k in names], np.nan)
        for part in ("all", "new")
    )
    # A floor that wipes out a rare infection takes its new cases too.
    F, found = np.where(whole == 0, 0, F), {}
    with np.errstate(all="ignore"):
        for strain, members in system.strains.items():
            block = np.ix_(*[[names.index(name) for name in members]] * 2)
            new, everything = F[block].transpose(2, 0, 1), whole[block].transpose(2, 0, 1)
            found[strain] = Generations(new, everything - new)
    return found


def elasticities(
    system: System, values: Values, host: Array, strain: str, matrices: Generations
) -> dict[str, float]:
    """∂ ln R0 / ∂ ln parameter at one point, where R0 is finite and positive.

    With K·v = R0·v, w·K = R0·w and u = (1 − V)⁻¹·v, a change moves R0 by w·(dF + R0·dV)·u / w·v.
    The disease-free state moves too, by the implicit function theorem.
    """
    names, members = system.parameters, system.strains[strain]
    lifetimes = np.linalg.inv(np.eye(len(members)) - matrices.V[0])
    spectrum, left, right = eig(matrices.F[0] @ lifetimes, left=True)
    top = spectrum.real.argmax()
    R0, w, v = spectrum[top].real, left[:, top].real, right[:, top].real
    if np.count_nonzero(np.abs(spectrum - R0) <= 1e-9 * R0) > 1:
        return dict.fromkeys(names, np.nan)

    host_tape, tape = _sensitivity(system)
    given = {**values, **by_name(system.without_disease, host)}
    count, size = len(names), host.size
    moves = np.diag([*(values[name] for name in names), *np.ones(size)])
    given |= dict(zip(map(tangent_name, [*names, *system.uninfected]), moves, strict=True))
    with np.errstate(all="ignore"):
        if size:
            slopes = np.array([x + np.zeros(count + size) for x in host_tape(given).values()])
            stack = np.broadcast_to(slopes[:, count:], (count, size, size))
            shifts = newton_steps(
                stack, slopes[:, :count].T, own_units(np.tile(host, (count, 1)), stack)
            )
            for name, shift in zip(system.uninfected, shifts.T, strict=True):
                given[tangent_name(name)] = np.append(shift, np.zeros(size))
        given |= {f"rare:{name}": 0.0 for name in system.infected}
        given |= {f"rare:{name}": x for name, x in zip(members, lifetimes @ v, strict=True)}
        d = tape(given)
        changes = [d[f"new:{k}"] + R0 * (d[f"all:{k}"] - d[f"new:{k}"]) for k in members]
        relative = sum(map(np.multiply, w, changes)) / (w @ v) / R0 + np.zeros(count + size)
    return dict(zip(names, relative[:count].tolist(), strict=True))
