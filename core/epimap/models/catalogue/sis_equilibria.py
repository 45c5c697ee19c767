"""Where the `sis` family's equilibria are.

Write yᵢ = Iᵢ/T and x = S/T. At an equilibrium the strains present stand in proportions that
their rates dictate, and T follows from the deaths, so the candidates lie on a curve. Along it
the ratio of new infections to removals has one hump (docs/equilibria.md gives the argument), so
it crosses 1 at most twice, and bracketing finds every crossing.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import expit, softmax

from epimap.caches import remembered
from epimap.models.catalogue.family import CatalogueMap
from epimap.models.catalogue.recruitment import LAWS
from epimap.models.closed_forms import Candidate, Candidates
from epimap.models.system import disease_free_name
from epimap.symbolic.expression import symbol
from epimap.symbolic.tape import Array, Mask, Tape, Values
from epimap.tolerances import TIE

MOST_MIXTURES = 256
"""How many sets of prevalence-dependent strains are tried, smallest first."""

_GRID = np.concatenate([np.arange(-600.0, -40, 8), np.arange(-40.0, 40), np.arange(40.0, 601, 8)])
_ROUNDING = 4e-15

Curve = Callable[[Array], tuple[Array, Array]]
"""From positions along a curve to the shares x (position) and y (strain, position)."""


@remembered()
def _tapes(sis: CatalogueMap) -> tuple[Tape, Tape, Tape]:
    rates = {"s": sis.survival, "death": sis.death, "p": sis.prevalence_exponent}
    rates |= {"closed": sis.host.closed, "T": sis.host.equilibrium}
    for name, strain in sis.strains.items():
        rates |= {f"α:{name}": strain.transmission, f"killed:{name}": strain.killed}
        rates[f"leaves:{name}"] = strain.recovers + strain.killed
    balance = LAWS[sis.recruitment].balance(symbol("given:"))
    return Tape(rates), Tape({"": sis.catches(symbol("given:"))}), Tape({"": balance})


class _Equilibria:
    def __init__(self, sis: CatalogueMap, values: Values, start: float, conserved: bool) -> None:
        rates_tape, self._catches, self._balance = _tapes(sis)
        rates = rates_tape(values)
        self.sis, self.values, self.start, self.search = sis, values, start, Candidates()
        self.s, self.p, self.T = rates["s"], rates["p"], rates["T"]
        self.α, self.killed, self.leaves = (
            np.array([rates[f"{rate}:{name}"] for name in sis.infectious])
            for rate in ("α", "killed", "leaves")
        )
        self.shares = sis.reduction == "proportions"
        self.closed = bool(rates["closed"]) and not self.shares
        self.slides = self.closed and not conserved
        self.death = rates["death"]
        # What thins the infected besides their own recovery and death: in counts, natural
        # death; in shares, births.
        self.dilution = values["birth_rate"] if self.shares else self.death

    def all(self) -> Candidates:
        alone = [self._mixture(weights) for weights in np.eye(len(self.α))]
        self.search.found += [Candidate(x, self.slides) for states in alone for x in states]
        if self.p and len(self.α) > 1:
            self._prevalence_dependent_mixtures()
        elif len(self.α) > 1:
            self._ties(alone)
            if self.shares and self.killed.any():
                self._deadly_pairs()
        if (self.dilution + self.leaves - self.shares * self.killed <= 0).any():
            self.search.gaps.append("nothing returns the infected to the susceptible")
        return self.search

    def _surplus(self, x: Array, y: Array, T: Any) -> Any:
        """New infections over removals, less 1."""
        force = self.α @ y ** (1 + self.p) * (T if self.sis.incidence == "density" else 1)
        infected = self.s * x * self._catches({"given:": force})[""]
        if self.shares:
            # Deaths from the disease shrink T too, which gives the share y of them back.
            removed = (self.dilution + self.leaves - self.killed) @ y + x * (self.killed @ y)
        else:
            removed = (self.dilution + self.leaves) @ y
        return np.nan_to_num(infected / removed - 1, nan=-1, posinf=1e300, neginf=-1e300)

    def _population(self, y: Array) -> Any:
        """The T at which recruits replace the dead."""
        if self.shares or self.closed:
            return np.where(
                self.closed & (self.killed @ y > 0), np.nan, 1 if self.shares else self.start
            )
        return self._balance({**self.values, "given:": self.death + self.killed @ y})[""]

    def _along(self, curve: Curve) -> list[dict[str, float]]:
        def surplus(v: Array) -> Any:
            x, y = curve(v)
            return self._surplus(x, y, np.maximum(self._population(y), 0))

        x, y = curve(np.array(_crossings(surplus)))
        return self._states(x, y, self._population(y))

    def _states(self, x: Array, y: Array, T: Any) -> list[dict[str, float]]:
        names = ["S", *self.sis.infectious, "T"]
        table = np.vstack([x, y, np.ones_like(x)]) * T
        usable = (table[-1] > 0) & (table[-1] < math.inf)
        return [dict(zip(names, column, strict=True)) for column in table.T[usable].tolist()]

    def _mixture(self, weights: Array) -> list[dict[str, float]]:
        """The equilibria at which the infected are divided between the strains by `weights`."""
        if self.sis.recruitment == "geometric" and not (self.shares or self.closed):
            return self._regulated(weights)

        def curve(v: Array) -> tuple[Array, Array]:
            return expit(-v), np.outer(weights, expit(v))

        states = self._along(curve)
        x, y = curve(_GRID[:1])
        if self.p and self._surplus(x, y, self._population(y)) > 0:
            self.search.gaps.append("an unstable equilibrium has a prevalence under 1e-260")
        x, y = curve(np.array([math.inf]))
        if (self.dilution + self.leaves - self.shares * self.killed) @ weights <= 0:
            states += self._states(x, y, self._population(y))
        return states

    def _regulated(self, weights: Array) -> list[dict[str, float]]:
        """A geometric population stands still only if the disease kills its surplus births."""
        prevalence = (self.values["birth_rate"] - self.death) / (self.killed @ weights)
        if not 0 < prevalence < 1:
            return []
        x, y = np.array([1 - prevalence]), weights[:, None] * prevalence
        sizes = np.exp(_crossings(lambda v: self._surplus(x, y, np.exp(v))))
        return self._states(x, y, sizes) if sizes.size else []

    def _ties(self, alone: Sequence[Sequence[dict[str, float]]]) -> None:
        """Strains with one R0 can be mixed in any proportion."""
        strength = self.α / (self.dilution + self.leaves)
        tied = np.isclose(strength[:, None], strength, rtol=TIE, atol=0)
        if self.shares:
            # A deadly strain changes the dilution, which unties all but its twins.
            mild = self.killed == 0
            tied &= np.outer(mild, mild) | np.isclose(self.α[:, None], self.α, rtol=TIE, atol=0)
        taken = np.zeros(len(tied), dtype=bool)
        for row in tied:
            group, taken = row & ~taken, taken | row
            if group.sum() < 2:
                continue
            ends = [state for i in np.flatnonzero(group).tolist() for state in alone[i]]
            inside = self._mixture(group / group.sum())
            self.search.found += [Candidate(state, True, ends) for state in inside]
            if not inside and (ends or self.killed[group].any()):
                self.search.gaps.append("tied strains with disease death may coexist")

    def _deadly_pairs(self) -> None:
        """In shares, two strains coexist where the deaths they cause make their R0s tie."""
        for i, j in itertools.combinations(range(len(self.α)), 2):
            exposure = (self.leaves[i] - self.leaves[j]) / (self.α[i] - self.α[j])
            dilutions = self.α * exposure - self.leaves
            deaths = self.dilution - dilutions[i]
            if not (0 < exposure <= 1 and _ROUNDING < deaths < self.killed.max()):
                continue
            if np.isclose(dilutions, dilutions[i], rtol=TIE, atol=_ROUNDING).sum() > 2:
                self.search.gaps.append("three or more strains tie at one death rate")
            self.search.found += map(Candidate, self._along(partial(self._pair, i, j, deaths)))

    def _pair(self, i: int, j: int, deaths: float, v: Array) -> tuple[Array, Array]:
        weights = np.zeros((len(self.α), v.size))
        weights[i], weights[j] = expit(v), expit(-v)
        return self._killing(weights, deaths)

    def _killing(self, weights: Array, deaths: Any) -> tuple[Array, Array]:
        """The shares at which strains in these proportions kill `deaths` of the population."""
        y = weights * deaths / (self.killed @ weights)
        return 1 - y.sum(axis=0), y

    def _prevalence_dependent_mixtures(self) -> None:
        """Strains coexist where each one's prevalence makes up for its weakness."""
        self.search.gaps.append(
            f"with several prevalence-dependent strains, at most {MOST_MIXTURES} sets are searched"
        )
        count = len(self.α)
        sets = (x for k in range(2, count + 1) for x in itertools.combinations(range(count), k))
        for members in itertools.islice(sets, MOST_MIXTURES):
            present = np.isin(range(count), members)
            if self.shares and self.killed[present].any():
                states = self._along(partial(self._by_deaths, present))
            else:
                states = self._mixture(self._weights(present, np.array([self.dilution]))[:, 0])
            self.search.found += [
                Candidate(state, self.slides)
                for state in states
                if all(state[self.sis.infectious[i]] > 0 for i in members)
            ]

    def _weights(self, present: Mask, dilution: Array) -> Array:
        logs = np.log((dilution + self.leaves[:, None]) / self.α[:, None]) / self.p
        return np.asarray(softmax(np.where(present[:, None], logs, -math.inf), axis=0))

    def _by_deaths(self, present: Mask, v: Array) -> tuple[Array, Array]:
        deaths = self.killed[present].max() * expit(v)
        return self._killing(self._weights(present, self.dilution - deaths), deaths)


def _crossings(function: Callable[[Array], Array]) -> list[float]:
    """The zeros of a function with one hump, or with none."""

    def at(v: float) -> float:
        return float(function(np.array([v]))[0])

    grid, heights = _GRID, function(_GRID)
    top = int(heights.argmax())
    if heights[top] <= _ROUNDING and max(heights[0], heights[-1]) < heights[top] - _ROUNDING:
        around = (grid[top - 1], grid[top + 1])
        peak = minimize_scalar(lambda v: -at(v), bounds=around, options={"xatol": 1e-12})
        if abs(peak.fun) <= _ROUNDING:
            return [float(peak.x)]
        grid, heights = np.array([around[0], peak.x, around[1]]), np.array([-1, -peak.fun, -1])
    above = np.flatnonzero(heights > _ROUNDING)
    if not above.size:
        return []
    below = np.flatnonzero(heights < -_ROUNDING)
    brackets = [(i, above[0]) for i in below[below < above[0]][-1:]]
    brackets += [(above[-1], i) for i in below[below > above[-1]][:1]]
    return [
        brentq(at, grid[low], grid[high], xtol=1e-16, maxiter=500)
        for low, high in brackets
        if at(grid[low]) * at(grid[high]) <= 0
    ]


@np.errstate(all="ignore")
def equilibria_of(sis: CatalogueMap, values: Values, size: float, conserved: bool) -> Candidates:
    """`size` is that of a closed population, which is `conserved` unless the disease kills."""
    infected = sis.infectious if sis.reduction != "demography" else ()
    candidates = _Equilibria(sis, values, size, conserved).all() if infected else Candidates()

    def add_uninfected(T: float, *, continuum: bool = False) -> None:
        state = {"S": T, **dict.fromkeys(infected, 0.0)} if infected else {}
        candidates.found.insert(0, Candidate(state | {"T": T}, continuum))

    if sis.reduction == "proportions":
        add_uninfected(1.0)
        return candidates
    host = _tapes(sis)[0](values)
    T = float(values[disease_free_name("T")] or math.nan if host["closed"] else host["T"])
    if math.isfinite(T):
        add_uninfected(T, continuum=bool(host["closed"]) and not conserved)
    if sis.reduction != "limiting" and not values.get("recruits") and not (conserved and size):
        add_uninfected(0.0)
    return candidates
