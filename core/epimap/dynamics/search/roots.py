"""The search for equilibria and cycles of any map: Newton's method from many starts.

No search of this kind can prove that it has found them all. It goes on in rounds until one
brings nothing new, or its work is spent.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from epimap.checkpoints import checkpoint
from epimap.dynamics.disease_free_start import disease_free_start
from epimap.dynamics.orbits.orbits import Orbits, scale_of, strain_sizes, variables_of
from epimap.dynamics.orbits.seasons import repeating_season
from epimap.dynamics.orbits.start import stacked, start_at, starting_values, state_of
from epimap.dynamics.search.region import Box, box_of, rows_of, same_sums, with_sums_of
from epimap.models.closed_forms import Candidates
from epimap.models.model import Model
from epimap.models.system import System
from epimap.numerics.distinct import distinct
from epimap.numerics.newton import Iterate, largest, nearest_singularity, newton
from epimap.numerics.periodicity import least_divisors
from epimap.symbolic.expression import SMALLEST_NORMAL
from epimap.symbolic.tape import Array, Indexes, Mask, Values
from epimap.tolerances import BLUR, CANCELLED, NOISE, ROUNDING, SAME, UNDERFLOWING

MOST_CYCLES = 2000
_OPERATIONS = 4 * 10**9
_ITERATIONS, _FEW_SEEDS, _SETTLING = 40, 64, 4096
_PUSH = 0.03
_HUNDREDTH = 1e-2
"""Of the box: what counts as a variable's size where it is near 0."""
_LEAST_BLUR = 1e-8
"""Even simple roots are known only this well, after a long period."""


@np.errstate(all="ignore")
def solve(orbits: Orbits, seeds: Array, period: int, reach: Array) -> tuple[Array, Mask]:
    """Damped Newton's method on F^period(x) = x from each seed: the states, and which are roots.

    No step is longer than `reach` or the state itself, and none leaves the non-negative states.
    """
    reach, sums = np.broadcast_to(reach, seeds.shape), rows_of(orbits.system)
    nonnegative = bool(orbits.system.nonnegative)

    def damped(going: Indexes, now: Iterate) -> tuple[Array, Mask, Mask]:
        states, far, scale = now.states, reach[going], scale_of(now.states)
        steps = now.moved - states
        excess = largest(steps / np.maximum(far, scale))[:, None]
        moved = np.where(excess > 1, states + steps / excess, now.moved)
        if nonnegative:
            moved = np.where(moved < 0, states * (moved < -0.1 * states) / 4, moved)
        if len(sums) and (off := ~same_sums(moved, sums, seeds[going], CANCELLED)).any():
            moved[off] = with_sums_of(moved[off], sums, seeds[going[off]], nonnegative=nonnegative)
        # On a very unstable cycle rounding is magnified until any residual would pass.
        solved = now.solved & (largest((now.after - states) / scale) <= SAME)
        return moved, solved, np.asarray((np.abs(moved) < 1e6 * far).all(axis=1))

    periods = np.full(len(seeds), period)
    return newton(
        lambda at, x: orbits[at].return_map(x, period), seeds, periods, _ITERATIONS, damped
    )


@dataclass
class Roots:
    """Distinct cycles, each as (time, variable) over one period."""

    paths: list[Array] = field(default_factory=list)
    continuum: list[bool] = field(default_factory=list)
    case: list[int] = field(default_factory=list)
    """Which of the orbits' sets of parameters it belongs to."""
    hits: list[int] = field(default_factory=list)
    """How many starts led to it."""
    exhausted: bool = False
    """Whether the search stopped at its bound while it was still finding more."""


class Search:
    """For cycles of `orbits`, in one or more cases: sets of parameters, each with its start."""

    def __init__(self, orbits: Orbits, starts: Array, disease_free: Array, box: Box) -> None:
        self.orbits, self.starts, self.box = orbits, starts, box
        self.sums = rows_of(orbits.system)
        self._disease_free_start = with_sums_of(
            disease_free, self.sums, starts, nonnegative=box.nonnegative
        )
        self._reach = np.where(box.given, box.high - box.low, box.widest)
        self._rng = np.random.default_rng(0)

    def cycles(self, period: int, share: float = 1.0, *, exactly: bool = True) -> Roots:
        """Those of this period, `exactly` or less, for a `share` of a direct call's work."""
        system, cases = self.orbits.system, len(self.starts)
        size, joint = len(system.variables), self.orbits.season.joint_period(period)
        per_seed = _ITERATIONS * (joint * size * 3 * system.operations + 400 * size + size**3)
        left, roots, first = max(int(share * _OPERATIONS / per_seed), 8 * cases), Roots(), True
        count = min(max(1024, 128 * cases), left)
        while True:
            case, before = np.arange(count) % cases, len(roots.paths)
            seeds = self._seeds(case, joint)
            if first:
                late = self.orbits.advance(self.starts, joint * max(_SETTLING // joint, 16))
                seeds[: 3 * cases] = np.concatenate([self._disease_free_start, self.starts, late])
            states, found = solve(self.orbits[case], seeds, joint, self._reach)
            states, found = self._confirmed(states, found, case, joint)
            self._keep(roots, states[found], case[found], period if exactly else 0, joint)
            left -= count
            if len(roots.paths) == before and (not first or left < count):
                roots.exhausted = first and count < _FEW_SEEDS
                return roots
            if left < count or len(roots.paths) >= MOST_CYCLES:
                # Roots that were met only once stand for others that were not met at all.
                rare = roots.hits.count(1) > (cases > 1) * len(roots.hits) / 4
                roots.exhausted = rare or count < _FEW_SEEDS or len(roots.paths) >= MOST_CYCLES
                return roots
            count, first = min(2 * count, left, 2**22 // (joint * size + size**2) + 1), False

    def _seeds(self, case: Indexes, period: int) -> Array:
        """Spread evenly and over orders of magnitude, on the faces without some strains, and
        along orbits, which gather near cycles."""
        rng, box, system = self._rng, self.box, self.orbits.system
        shape = (case.size, box.low.size)
        stretch = np.where(box.given, 1, box.widest / box.high) ** rng.integers(
            0, 2, (case.size, 1)
        )
        seeds = rng.uniform(box.low, box.high, shape) * stretch
        overall = rng.uniform(-2, rng.choice([1, 1, 1, 6], (case.size, 1)))
        shrunk = seeds * 10 ** (rng.uniform(-4, 0, shape) + overall)
        inside = ~box.given | ((box.low <= shrunk) & (shrunk <= box.high))
        seeds = np.where((rng.random((case.size, 1)) < 0.4) & inside, shrunk, seeds)
        absent = rng.random((case.size, len(system.strains))) < rng.random((case.size, 1)) * 1.1
        seeds[variables_of(system, absent & (rng.random((case.size, 1)) < 0.7))] = 0
        seeds[-len(self.starts) :] = np.clip(0, box.low, box.high)
        seeds = with_sums_of(seeds, self.sums, self.starts[case], nonnegative=box.nonnegative)
        unit = self.orbits.season.period or 1
        with np.errstate(all="ignore"):
            for steps in (unit, unit * max(period // unit, 8), unit * max(2 * period // unit, 64)):
                moved = self.orbits[case].advance(seeds, steps)
                usable = (np.abs(moved) < 1e3 * self._reach).all(axis=1)
                seeds = np.where((usable & (rng.random(case.size) < 0.2))[:, None], moved, seeds)
        return seeds

    def _confirmed(
        self, states: Array, found: Mask, case: Indexes, period: int
    ) -> tuple[Array, Mask]:
        """The roots that have the start's sums, with what rounding hides beside 0 put at 0.

        Beside a multiple root, or where a product underflows, any small state passes for a root.
        They are all the root at 0, and none if the equations are 0/0 there.
        """
        found = found & same_sums(states, self.sums, self.starts[case])
        sizes = np.maximum(scale_of(states), np.abs([self.box.low, self.box.high]).max(axis=0))
        # Hosts may lie along a continuum, or be few beside a reservoir in other units.
        system = self.orbits.system
        hosts = np.isin(system.variables, system.uninfected) & bool(system.strains)
        faint = (states != 0) & (np.abs(states) <= BLUR * np.where(hosts, _HUNDREDTH, 1) * sizes)
        at = np.flatnonzero(found & faint.any(axis=1))
        orbits, near = self.orbits[case[at]], states[at]
        slack = (
            nearest_singularity(near, orbits.return_map(near, period)[1])[0] < NOISE
            if at.size
            else at > 0
        )
        for tiny in (faint[at] & slack[:, None], faint[at] & (np.abs(near) < UNDERFLOWING)):
            zeroed = np.where(tiny, 0, states[at])
            after = orbits.advance(zeroed, period)
            fixed = (np.abs(after - zeroed) <= NOISE * np.abs(zeroed)).all(axis=1)
            states[at[fixed]] = zeroed[fixed]
            found[at] &= np.isfinite(after).all(axis=1)
        return states, found & (states.any(axis=1) | (not self.orbits.system.structure.singular))

    def _keep(self, roots: Roots, states: Array, case: Indexes, period: int, joint: int) -> None:
        """Add the roots that are new, lie in the box, and have this least period, unless 0."""
        if not case.size:
            return
        # In the order met, since a continuum is shown by its first root, which is the start's own.
        rounded = np.round(np.arcsinh(states / scale_of(states)) + np.log(scale_of(states)), 9)
        first, kind = distinct(np.column_stack([case, rounded + 0.0]))
        states, case, hits = states[first], case[first], np.bincount(kind)
        orbits, unit = self.orbits[case], self.orbits.season.period or 1
        slack, loose = nearest_singularity(states, orbits.return_map(states, joint)[1])
        # Near a bifurcation a root is only known roughly.
        blur = np.clip(ROUNDING * joint / slack, _LEAST_BLUR, BLUR)
        apart = np.where(slack < NOISE, _PUSH / 10, blur)
        paths = orbits.path(states, joint - 1)
        scale, wanted = scale_of(np.abs(paths).max(axis=0)), self.box.holds(orbits, paths)
        if period:
            wanted &= least_divisors(paths, period, blur[:, None] * scale) == period
        present = strain_sizes(orbits.system, states) > 0
        sliding = self._on_continua(states, case, wanted & (slack < NOISE), loose, joint)
        carriers = np.isin(orbits.system.variables, orbits.system.infected)

        def known(i: int) -> Mask:
            """Which states are on the ith cycle, or on a continuum with the same strains."""
            checkpoint()
            points = roots.paths[i][::unit]
            # Between outbreaks, cycles may differ only in how few the infected are.
            own = 100 * np.maximum(np.abs(states), np.abs(points[:, None])) + SMALLEST_NORMAL
            sizes = np.where(carriers, np.minimum(own, scale), scale)
            alike = largest((states - points[:, None]) / sizes).min(axis=0) <= apart
            if roots.continuum[i]:
                same = (present == (strain_sizes(orbits.system, points[:1]) > 0)).all(axis=1)
                alike |= (slack < NOISE) & same
            return np.asarray(alike & (case == roots.case[i]))

        for i in range(len(roots.paths)):
            same = known(i)
            roots.hits[i], wanted = roots.hits[i] + int(hits[same].sum()), wanted & ~same
        while wanted.any() and len(roots.paths) < MOST_CYCLES:
            i = int(wanted.argmax())
            roots.paths.append(paths[:, i].copy())
            roots.continuum.append(bool(sliding[i]))
            roots.case.append(int(case[i]))
            same = known(-1)
            roots.hits.append(int(hits[same].sum()))
            wanted &= ~same
            wanted[i] = False

    def _on_continua(
        self, states: Array, case: Indexes, suspect: Mask, loose: Array, period: int
    ) -> Mask:
        """Which of the `suspect` roots are one of a family."""
        orbits, slides = self.orbits[case], suspect.copy()
        slides[suspect] = self._slides(orbits[suspect], states[suspect], loose[suspect], period)
        # A push can fail by bad luck, but loose roots with a continuum's strains are on it.
        present = strain_sizes(orbits.system, states) > 0
        kind = distinct(np.column_stack([case, present]).astype(float))[1]
        return suspect & np.isin(kind, kind[slides])

    def _slides(self, orbits: Orbits, states: Array, loose: Array, period: int) -> Mask:
        """Whether a push along the slack direction leads to another root with the same strains."""
        slides, system = np.zeros(len(states), dtype=bool), orbits.system
        loose = np.where(variables_of(system, strain_sizes(system, states) == 0), 0, loose)
        # Far enough to leave the blur round a multiple root, even one at 0.
        widths = np.minimum(self.box.high - self.box.low, (largest(states) + 4)[:, None])
        sizes = np.maximum(np.abs(states), _HUNDREDTH * widths)
        loose = _PUSH * loose / largest(loose / sizes)[:, None]
        for push in (loose, -loose):
            moved, found = solve(orbits, states + push, period, self._reach)
            same = (strain_sizes(system, moved) > 0) == (strain_sizes(system, states) > 0)
            far = np.abs(moved - states).max(axis=1) > np.abs(push).max(axis=1) / 2
            slides |= found & far & same.all(axis=1) & same_sums(moved, self.sums, states)
        return slides


def search_in(model: Model, bounds: Mapping[str, Sequence[float]] | None, varied: Values) -> Search:
    """A search of this model, with one case for each value of what is `varied`."""
    system, season = model.system, repeating_season(model, varied)
    values = start_at(model, varied) if varied else starting_values(model)
    count = max(map(np.size, varied.values()), default=1)
    orbits, starts = Orbits(system, values, season), stacked(values, system.variables, count)
    disease_free = disease_free_start(system, values, count)
    twice = orbits[np.arange(2 * count) % count]
    return Search(
        orbits, starts, disease_free, box_of(twice, np.concatenate([starts, disease_free]), bounds)
    )


def bounds_of(search: Search) -> dict[str, list[float]]:
    ranges = np.column_stack([search.box.low, search.box.high]).tolist()
    return dict(zip(search.orbits.system.variables, ranges, strict=True))


def known_equilibria(system: System, values: Values) -> Candidates | None:
    """Where a closed form gives every equilibrium, and so no search is needed."""
    if (solve := system.closed_forms.equilibria) is None:
        return None
    return solve(values, state_of(system, values)["T"], bool(system.structure.conserved))
