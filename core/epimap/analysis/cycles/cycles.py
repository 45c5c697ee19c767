"""The cycles of one period, stable or not."""

from collections.abc import Iterator

import numpy as np

from epimap.analysis.cycles.request import CyclesRequest
from epimap.analysis.cycles.result import Cycle, Cycles
from epimap.dynamics.orbits.cautions import probability_notices
from epimap.dynamics.orbits.counts import columns_on_cycle
from epimap.dynamics.orbits.orbits import Orbits
from epimap.dynamics.orbits.seasons import after_schedules, schedule_notices
from epimap.dynamics.orbits.start import listed_states, starting_values, total_notices
from epimap.dynamics.search.roots import MOST_CYCLES, Roots, Search, bounds_of, search_in
from epimap.dynamics.stability.jacobian import spectral_radii, spectrum_of, step_and_jacobian
from epimap.limits import Limits
from epimap.notices import Notice
from epimap.symbolic.tape import Array, Values

_VERY_UNSTABLE = 1e4
_LISTED_BYTES = 128
"""For a number in a list of states, and its text."""


@np.errstate(all="ignore")
def cycles(request: CyclesRequest) -> Cycles:
    model, period = after_schedules(request.built), request.period
    search = search_in(model, request.bounds, {})
    _require_short_period(search.orbits, period)
    roots, start = search.cycles(period), starting_values(model)
    numbers = len(roots.paths) * period * len(model.system.columns)
    Limits.current().require(
        "max_result_bytes", numbers * _LISTED_BYTES, "bytes", "/bounds", "Narrow the bounds."
    )
    found = [
        _described(search.orbits, start, path, period, continuum)
        for path, continuum in zip(roots.paths, roots.continuum, strict=True)
    ]
    found.sort(
        key=lambda each: (each.stability != "stable", *(x or 0 for x in each.points[0].values()))
    )
    warnings = [*schedule_notices(request.built), *total_notices(request.built)]
    warnings += _warnings(search, roots, period, found)
    for path in roots.paths if model.system.probabilities else ():
        visited = search.orbits.visited(path[0], len(path))
        warnings += probability_notices(model.system, visited, "on a cycle that is listed")
    return Cycles(period, found, False, bounds_of(search), list(dict.fromkeys(warnings)))


def _require_short_period(orbits: Orbits, period: int) -> None:
    """Each step of the joint period of state and season has a Jacobian."""
    season = orbits.season.period or 1
    joint = orbits.season.joint_period(period)
    if joint > max(period, season):
        size = len(orbits.system.variables) ** 2 + len(orbits.system.counts)
        numbers, unit = joint * size, f"numbers for a joint period of {joint} steps"
        advice = f"Use a period that is a multiple of the season's {season} steps."
        Limits.current().require("max_numbers", numbers, unit, "/period", advice)


def _described(orbits: Orbits, start: Values, path: Array, period: int, continuum: bool) -> Cycle:
    unit = orbits.season.period or 1
    # Start from the least state, so that the answer does not depend on which one was found.
    path = np.roll(path, -unit * np.lexsort(path[::unit].T[::-1])[0], axis=0)
    inputs = orbits.along(len(path))
    columns = {name: x[:period] for name, x in columns_on_cycle(orbits, start, path).items()}
    spectrum = spectrum_of(orbits.system, step_and_jacobian(orbits.system, inputs, path)[1])
    return Cycle(listed_states(columns), *spectrum, continuum)


def _stretches(search: Search, period: int) -> bool:
    """Whether a small change to the start's own orbit grows greatly in one period, as in chaos."""
    orbits, joint = search.orbits, search.orbits.season.joint_period(period)
    states = orbits.path(
        orbits.advance(search.starts, joint * -(-1024 // joint)), 7 * joint, joint
    )[:, 0]
    radii = spectral_radii(orbits.return_map(states, joint)[1])
    return bool(np.median(radii) > _VERY_UNSTABLE)


def _warnings(search: Search, roots: Roots, period: int, found: list[Cycle]) -> Iterator[Notice]:
    if roots.exhausted:
        yield Notice(
            "work_limit",
            f"The search stopped at its bound on work, or at {MOST_CYCLES} cycles, so there may "
            "well be more. Narrow the bounds.",
        )
    if period > 16 and not roots.exhausted and _stretches(search, period):
        yield Notice(
            "work_limit",
            "Cycles this long are very unstable in this model, and rounding hides one whose "
            "multiplier is above about 1e9. There may well be more.",
        )
    if period % (season := search.orbits.season.period or 1):
        yield Notice(
            "undefined",
            f"The season has {season} steps, so a cycle of {period} must be one that it does not "
            f"affect. Eigenvalues are over {search.orbits.season.joint_period(period)} steps. "
            f"Try period {season}.",
        )
    if any(each.stability is None for each in found):
        yield Notice("undefined", "A Jacobian is not finite, so its eigenvalues are left out.")
