"""A sweep's `R0` and `invasion_exponent`, which are about the host without the disease."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epimap.analysis.sweep.exponents import exponents_on_cycles, largest_exponents
from epimap.analysis.sweep.passes import NONFINITE, compiled_start, count_points, passes_of
from epimap.analysis.sweep.request import SweepRequest
from epimap.analysis.thresholds.formulas import R0_formulas, largest_R0
from epimap.analysis.thresholds.thresholds import (
    F_and_V,
    R0_at_start,
    basic_reproduction_number,
    disease_free_equilibrium,
)
from epimap.caches import remembered
from epimap.dynamics.disease_free_start import host_start, with_no_disease
from epimap.dynamics.long_run.hosts import drifts, host_ends, unstable_host
from epimap.dynamics.orbits.orbits import Orbits, strain_sizes
from epimap.dynamics.orbits.seasons import Season, season_of
from epimap.dynamics.orbits.start import without_offsets
from epimap.dynamics.orbits.stepping import rare_strains
from epimap.dynamics.stability.jacobian import spectral_radii, step_and_jacobian
from epimap.kernels.recurrence import Recurrence
from epimap.models.closed_forms import Host
from epimap.models.system import SETTLES, System
from epimap.symbolic.expression import if_less
from epimap.symbolic.tape import Array, Values
from epimap.tolerances import NEUTRAL

_LEAST_STEPS = 480
"""What a host with no cycle is given to forget its start, and then to be averaged over."""


def threshold_measures(
    request: SweepRequest,
    varied: Values,
    start: Values,
    valid: NDArray[np.bool_],
    tally: Counter[str],
) -> dict[str, NDArray[Any]]:
    model, found = request.built.for_thresholds(), {}
    system = model.system
    start = without_offsets(
        system, start if model is request.built else compiled_start(model, varied)
    )
    if "R0" in request.measures:
        found["R0"], unstable = _largest_R0s(system, start, valid.size)
        tally["unstable_host"] += count_points([valid & (unstable == 1)])
        if not (system.closed_forms.plain_host or system.timed) and model.start.named:
            outbreak = (R0_at_start(system, start, valid.size) > 1) & ~(found["R0"] >= 1)
            tally["outbreak_first"] += count_points([valid & outbreak & np.isfinite(found["R0"])])
        tally["undefined_R0"] += count_points([valid & ~np.isfinite(found["R0"])])
    if "invasion_exponent" in request.measures:
        season = season_of(model, request.varied_parameters())
        exponent = found["invasion_exponent"] = _invasion(
            request, system, season, start, valid.size
        )
        tally["undefined_invasion"] += count_points([valid & ~np.isfinite(exponent)])
    return found


def _largest_R0s(system: System, values: Values, count: int) -> tuple[Array, Array]:
    """The largest R0, and 1 where the host does not stay at its equilibrium."""
    if system.timed:
        return np.full(count, np.nan), np.zeros(count)
    host = system.closed_forms.host
    unstable = unstable_host(host, values) + np.zeros(count) if host else None
    if unstable is not None and R0_formulas(system):
        return largest_R0(system).run(values)["R0:"] + np.zeros(count), unstable
    hosts = disease_free_equilibrium(system, values, count)
    if unstable is None:
        radii = spectral_radii(step_and_jacobian(system.without_disease, values, hosts)[1])
        unstable = np.where(radii > 1 + NEUTRAL, 1.0, 0.0)
    matrices = F_and_V(system, values, hosts).values()
    return np.max([basic_reproduction_number(F, V) for F, V in matrices], axis=0), unstable


@remembered()
def _facts(host: Host) -> Recurrence:
    """`lives:` is 1 where the host neither dies out nor grows without bound."""
    lives = if_less(0, host.equilibrium, 1, host.closed)
    return Recurrence({"lives:": lives, "unstable:": host.unstable})


def _invasion(
    request: SweepRequest, system: System, season: Season, start: Values, count: int
) -> Array:
    """The largest invasion exponent on the host's attractor, however far off the start is."""
    host, rare = system.without_disease, rare_strains(system, alone=True)
    passes = passes_of(host, host, (), frozenset(), rare, timed=system.timed)
    hosts, found = host_start(system, start, count), np.full(count, np.nan)
    orbits = Orbits(host, start, season, strains_of=system)
    moving, waiting = np.zeros(count, dtype=bool), np.ones(count, dtype=bool)
    if system.closed_forms.host:
        # The catalogue's host is at its equilibrium already, or it oscillates, which is quick.
        facts = _facts(system.closed_forms.host).run(start)
        waiting &= (facts["lives:"] == 1) | (not system.stages)
        if not system.timed and len(system.infected) == len(rare):
            known = (facts["unstable:"] == 1) | (start[SETTLES] == 1) | (not host.variables)
            moving, waiting = waiting & known, waiting & ~known

    if (at := np.flatnonzero(waiting)).size:
        ends = host_ends(orbits[at], hosts[at])
        later, cycles = orbits[at].later(ends.steps), ends.cycles
        dead = ends.diverged | (~cycles.point.any(axis=1) & system.structure.can_die_out)
        if system.structure.imports:
            free = Orbits(system, later.inputs, season)
            highest = free.extent(
                with_no_disease(system, cycles.point), 2 + (season.period or 4096)
            )[1]
            dead |= strain_sizes(system, highest).any(axis=1)
        cycles.period[dead] = 0
        found[at[cycles.period > 0]] = exponents_on_cycles(later, rare, cycles)
        open_ = np.flatnonzero(~dead & (cycles.period == 0))
        moving[at[open_]] = ~drifts(later[open_], cycles.point[open_])
        hosts[at], steps_run = cycles.point, np.zeros(count)
        steps_run[at] = ends.steps
        orbits = orbits.later(steps_run)

    if (at := np.flatnonzero(moving)).size:
        chosen, hosts = (orbits[at], hosts[at]) if at.size < count else (orbits, hosts)
        unit = season.period or 1
        steps = -(-max(request.steps, _LEAST_STEPS) // unit) * unit
        ran = passes.run(
            chosen.at(hosts) | {NONFINITE: np.zeros(at.size)},
            max(request.transient, _LEAST_STEPS),
            steps,
        )
        found[at] = np.where(
            np.isnan(ran.values[NONFINITE]), np.nan, largest_exponents(host, rare, ran, steps)
        )
    return found
