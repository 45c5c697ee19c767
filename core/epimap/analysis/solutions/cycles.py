"""The cycles of one period, stable or not."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epimap.analysis.epidemiology.disease_free import cured_state
from epimap.analysis.iteration.jacobian import Eigenvalue, Stability, spectrum_of, step_and_jacobian
from epimap.analysis.iteration.orbits import Orbits
from epimap.analysis.iteration.seasons import after_the_changes, repeating_season, schedule_notices
from epimap.analysis.iteration.start import (
    columns_of,
    listed_states,
    stacked,
    start_at,
    starting_values,
)
from epimap.analysis.notices import Notice
from epimap.analysis.solutions.region import box_of
from epimap.analysis.solutions.roots import MOST_CYCLES, Roots, Search
from epimap.kernels.tape import Array, Values
from epimap.models.model import Model
from epimap.requests.long_run import CyclesRequest, EquilibriaRequest


@dataclass(frozen=True)
class Cycle:
    points: list[dict[str, float]]
    """Its states in order. Under seasons the first is at step 0 of the season."""
    eigenvalues: list[Eigenvalue]
    """Of the Jacobian of a whole lap, largest modulus first."""
    spectral_radius: float | None
    stability: Stability | None
    """Null, with a warning, where the Jacobian is not finite."""
    continuum: bool
    """Whether it stands for a whole family of cycles."""


@dataclass(frozen=True)
class Cycles:
    period: int
    cycles: list[Cycle]
    complete: bool
    """False: a search from many starts cannot prove that it missed none."""
    bounds: dict[str, list[float]]
    """The box that the search started from."""
    warnings: list[Notice]


def search_in(model: Model, request: EquilibriaRequest, varied: Values) -> Search:
    """The search that a request asks for, with one case for each value of what is `varied`."""
    system, season = model.system, repeating_season(model, varied)
    values = start_at(model, varied) if varied else starting_values(model)
    count = max(map(np.size, varied.values()), default=1)
    orbits, starts = Orbits(system, values, season), stacked(values, system.variables, count)
    cured = cured_state(system, values, count)
    twice = orbits[np.arange(2 * count) % count]
    return Search(
        orbits, starts, cured, box_of(twice, np.concatenate([starts, cured]), request.bounds)
    )


def bounds_of(search: Search) -> dict[str, list[float]]:
    ranges = np.column_stack([search.box.low, search.box.high]).tolist()
    return dict(zip(search.orbits.system.variables, ranges, strict=True))


@np.errstate(all="ignore")
def cycles(request: CyclesRequest) -> Cycles:
    model, period = after_the_changes(request.built), request.period
    search = search_in(model, request, {})
    roots = search.cycles(period)
    found = [
        _described(search.orbits, path, period, continuum)
        for path, continuum in zip(roots.paths, roots.continuum, strict=True)
    ]
    found.sort(key=lambda each: (each.stability != "stable", *each.points[0].values()))
    warnings = [*schedule_notices(request.built), *_warnings(search, roots, period, found)]
    return Cycles(period, found, False, bounds_of(search), warnings)


def _described(orbits: Orbits, path: Array, period: int, continuum: bool) -> Cycle:
    unit = orbits.season.period or 1
    # Start from the least state, so that the answer does not depend on which one was found.
    path = np.roll(path, -unit * np.lexsort(path[::unit].T[::-1])[0], axis=0)
    inputs = orbits.along(len(path))
    columns = columns_of(orbits.system, inputs, path)
    spectrum = spectrum_of(step_and_jacobian(orbits.system, inputs, path)[1])
    return Cycle(listed_states(columns)[:period], *spectrum, continuum)


def _warnings(search: Search, roots: Roots, period: int, found: list[Cycle]) -> Iterator[Notice]:
    if roots.exhausted:
        yield Notice(
            "work_limit",
            f"The search stopped at its bound on work, or at {MOST_CYCLES} cycles, so there may "
            "well be more. Narrow the bounds.",
        )
    if period > 16 and not roots.exhausted:
        yield Notice(
            "work_limit",
            "A cycle this long is missed if it is very unstable: with a multiplier above about "
            "1e9, rounding hides it.",
        )
    if period % (season := search.orbits.season.period or 1):
        yield Notice(
            "undefined",
            f"The season has {season} steps, so a cycle of {period} must be one that it does not "
            f"affect. Eigenvalues are over {math.lcm(period, season)} steps. Try period {season}.",
        )
    if any(each.stability is None for each in found):
        yield Notice("undefined", "A Jacobian is not finite, so its eigenvalues are left out.")
