"""The cycles of one period, stable or not."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epimap.analysis.attractors.biology import probability_notices
from epimap.analysis.epidemiology.disease_free import cured_state
from epimap.analysis.iteration.counts import counts_at, counts_round
from epimap.analysis.iteration.jacobian import (
    Eigenvalue,
    Stability,
    spectral_radii,
    spectrum_of,
    step_and_jacobian,
)
from epimap.analysis.iteration.orbits import Orbits
from epimap.analysis.iteration.seasons import after_the_changes, repeating_season, schedule_notices
from epimap.analysis.iteration.start import (
    State,
    columns_of,
    listed_states,
    stacked,
    start_at,
    starting_values,
    total_notices,
)
from epimap.analysis.notices import Notice
from epimap.analysis.solutions.region import box_of
from epimap.analysis.solutions.roots import MOST_CYCLES, Roots, Search
from epimap.errors import RequestError
from epimap.limits import Limits
from epimap.models.model import Model
from epimap.models.tape import Array, Values
from epimap.requests.long_run import CyclesRequest, EquilibriaRequest

_VERY_UNSTABLE = 1e4
_LISTED_BYTES = 128
"""For a number in a list of states, and its text."""


@dataclass(frozen=True)
class Cycle:
    points: list[State]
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
    _require_short_lap(search.orbits, period)
    roots, start = search.cycles(period), starting_values(model)
    numbers = len(roots.paths) * period * len(model.system.columns)
    require_listable(numbers * _LISTED_BYTES, "/bounds", "Narrow the bounds.")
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


def _require_short_lap(orbits: Orbits, period: int) -> None:
    """State and season repeat together only after a lap, and each of its steps has a Jacobian."""
    season = orbits.season.period or 1
    lap = orbits.season.lap(period)
    if lap > max(period, season):
        size = len(orbits.system.variables) ** 2 + len(orbits.system.counts)
        numbers, unit = lap * size, f"numbers for a lap of {lap} steps"
        advice = f"Use a period that is a multiple of the season's {season} steps."
        if faults := [*Limits.current().check("max_numbers", numbers, unit, "/period", advice)]:
            raise RequestError(faults)


def require_listable(size: int, at: str, advice: str) -> None:
    """Only the search shows how many cycles there are, and so how large the reply would be."""
    if faults := [*Limits.current().check("max_result_bytes", size, "bytes", at, advice)]:
        raise RequestError(faults)


def shown_round(orbits: Orbits, start: Values, path: Array) -> dict[str, Array]:
    """Each column round cycles that are (time, …, variable), for a model with this `start`."""
    system, steps = orbits.system, np.arange(len(path)).reshape(-1, *[1] * (path.ndim - 2))
    counts = counts_round(system, orbits.inputs, path, counts_at(system, start, path[0]))
    return columns_of(system, orbits.later(steps).inputs | counts, path)


def _described(orbits: Orbits, start: Values, path: Array, period: int, continuum: bool) -> Cycle:
    unit = orbits.season.period or 1
    # Start from the least state, so that the answer does not depend on which one was found.
    path = np.roll(path, -unit * np.lexsort(path[::unit].T[::-1])[0], axis=0)
    inputs = orbits.along(len(path))
    columns = {name: x[:period] for name, x in shown_round(orbits, start, path).items()}
    spectrum = spectrum_of(orbits.system, step_and_jacobian(orbits.system, inputs, path)[1])
    return Cycle(listed_states(columns), *spectrum, continuum)


def _stretches(search: Search, period: int) -> bool:
    """Whether a small change to the start's own orbit grows greatly in one period, as in chaos."""
    orbits, lap = search.orbits, search.orbits.season.lap(period)
    states = orbits.path(orbits.advance(search.starts, lap * -(-1024 // lap)), 7 * lap, lap)[:, 0]
    radii = spectral_radii(orbits.lap(states, lap)[1])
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
            f"affect. Eigenvalues are over {search.orbits.season.lap(period)} steps. "
            f"Try period {season}.",
        )
    if any(each.stability is None for each in found):
        yield Notice("undefined", "A Jacobian is not finite, so its eigenvalues are left out.")
