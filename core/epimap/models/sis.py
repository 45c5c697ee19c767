"""The `sis` family as a symbolic map.

S'  = f(T) + s·S·G(Φ) + s·Σ (1 − kᵢ)·Iᵢ
Iᵢ' = s·S·(1 − G(Φ))·φᵢ/Φ + s·kᵢ·exp(−ρᵢ)·Iᵢ         Φ = Σ φᵢ
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

from epimap.models.expression import (
    ONE,
    ZERO,
    Expr,
    exp,
    expm1,
    if_equal,
    if_less,
    maximum,
    minimum,
    symbol,
    total,
)
from epimap.models.recruitment import LAWS, Recruitment, host_of, positive_or_none
from epimap.models.system import CLOSED_POPULATION, Host, System, initial_name

Incidence = Literal["density", "frequency"]
Escape = Literal["poisson", "linear", "hyperbolic"]
Reduction = Literal["full", "demography", "limiting", "proportions"]


@dataclass(frozen=True)
class Strain:
    """A strain's rates, as shares of its infected in one step."""

    transmission: Expr
    stays: Expr
    """s·k·exp(−ρ): alive and still infected."""
    recovers: Expr
    """s·(1 − k)."""
    killed: Expr
    """s·k·(1 − exp(−ρ)): dead of the disease."""


@dataclass(frozen=True)
class Sis:
    """A member of the family: its options, and the names of the parameters that it uses."""

    recruitment: Recruitment
    incidence: Incidence
    escape: Escape
    strain_count: int
    reduction: Reduction
    names: frozenset[str]

    @cached_property
    def infected(self) -> tuple[str, ...]:
        count = self.strain_count
        return ("I",) if count == 1 else tuple(f"I_{i + 1}" for i in range(count))

    @cached_property
    def survival(self) -> Expr:
        rate = "death_rate" in self.names
        return exp(-symbol("death_rate")) if rate else symbol("survival_probability")

    @cached_property
    def death(self) -> Expr:
        return -expm1(-symbol("death_rate")) if "death_rate" in self.names else 1 - self.survival

    @cached_property
    def prevalence_exponent(self) -> Expr:
        return symbol("prevalence_exponent") if "prevalence_exponent" in self.names else ZERO

    @cached_property
    def host(self) -> Host:
        return host_of(self.recruitment, self.survival, self.death)

    @cached_property
    def strains(self) -> dict[str, Strain]:
        return {name: self._strain(i + 1) for i, name in enumerate(self.infected)}

    def source(self, strain: int, *stems: str) -> str | None:
        """The parameter that sets one of `stems` for a strain: its own, else the shared one."""
        candidates = [f"{stem}_{strain}" for stem in stems] + list(stems)
        return next((name for name in candidates if name in self.names), None)

    def _strain(self, number: int) -> Strain:
        def given(*stems: str) -> Expr:
            name = self.source(number, *stems)
            return symbol(name) if name else ZERO

        recovery = given("recovery_rate", "recovery_probability")
        if recovery.name.startswith("recovery_rate"):
            k, recovered = exp(-recovery), -expm1(-recovery)
        else:
            k, recovered = 1 - recovery, recovery
        s, ρ = self.survival, given("disease_death_rate")
        return Strain(given("transmission"), s * k * exp(-ρ), s * recovered, s * k * -expm1(-ρ))

    def force(self, transmission: Expr, I: Expr, T: Expr) -> Expr:
        """φ: the force of infection of one strain."""
        p = self.prevalence_exponent
        if self.incidence == "density" and p is ZERO:
            return transmission * I
        # Not I·(I/T)^p, whose derivative at I = 0 would be 0·∞.
        power = share(I, T) ** (1 + p)
        return transmission * T * power if self.incidence == "density" else transmission * power

    def escapes(self, Φ: Expr) -> Expr:
        """G(Φ): the share of the susceptible that escapes infection."""
        forms = {"poisson": exp(-Φ), "linear": maximum(0, 1 - Φ), "hyperbolic": 1 / (1 + Φ)}
        return forms[self.escape]

    def catches(self, Φ: Expr) -> Expr:
        """1 − G(Φ), with all its digits when Φ is tiny."""
        forms = {"poisson": -expm1(-Φ), "linear": minimum(Φ, 1), "hyperbolic": Φ / (1 + Φ)}
        return forms[self.escape]

    def catches_per_force(self, Φ: Expr) -> Expr:
        """(1 − G(Φ))/Φ, which is 1 and smooth at Φ = 0."""
        forms = {
            "poisson": if_less(abs(Φ), 1e-5, 1 - Φ * (0.5 - Φ * (1 / 6)), self.catches(Φ) / Φ),
            "linear": 1 / maximum(1, Φ),
            "hyperbolic": 1 / (1 + Φ),
        }
        return forms[self.escape]


def share(part: Expr, whole: Expr) -> Expr:
    return if_equal(whole, 0, 0, part / whole)


@lru_cache(maxsize=128)
def system_of(sis: Sis) -> System:
    return _demography(sis) if sis.reduction == "demography" else _epidemic(sis)


def _population(sis: Sis) -> Expr:
    """The disease-free population, which in a closed one is where it starts."""
    closed = positive_or_none(symbol(CLOSED_POPULATION))
    return if_equal(sis.host.closed, 1, closed, sis.host.equilibrium)


def _demography(sis: Sis) -> System:
    T = symbol("T")
    recruits = LAWS[sis.recruitment].recruits(T)
    return System(
        step={"T": recruits + sis.survival * T},
        columns={"T": T},
        outputs={"T": T, "recruitment": recruits},
        definitions={"s": sis.survival},
        strains={},
        new_infections={},
        removals={},
        disease_free={"T": _population(sis)},
        nonnegative={"T": T},
        recruitment=recruits if sis.recruitment == "logistic" else None,
        host=sis.host,
    )


def _epidemic(sis: Sis) -> System:
    s, strains, full = sis.survival, sis.strains, sis.reduction == "full"
    I = {name: symbol(name) for name in strains}
    if full:
        S = symbol("S")
        T = S + total(I.values())
    else:
        T = sis.host.equilibrium if sis.reduction == "limiting" else ONE
        S = T - total(I.values())

    φ = {i: sis.force(strains[i].transmission, I[i], T) for i in I}
    Φ = total(φ.values())
    if len(I) == 1:
        new = {i: s * S * sis.catches(Φ) for i in I}
    else:
        new = {i: s * S * sis.catches_per_force(Φ) * φ[i] for i in I}
    recruits = LAWS[sis.recruitment].recruits(T)
    definitions = {"s": s, "T": T, "S": S, "Phi": Φ}

    # Shares are counts divided by the step's growth of the whole population.
    growth, dilution = ONE, sis.death
    if sis.reduction == "proportions":
        dilution = recruits - total(strains[i].killed * I[i] for i in I)
        growth = definitions["growth"] = s + dilution
    step = {i: (new[i] + strains[i].stays * I[i]) / growth for i in I}
    if full:
        recovered = total(strains[i].recovers * I[i] for i in I)
        step = {"S": recruits + s * S * sis.escapes(Φ) + recovered, **step}

    columns = {"S": S, **I, "T": T}
    new = {i: new[i] / growth for i in I}
    return System(
        step=step,
        columns=columns,
        outputs={**columns, "new_infections": total(new.values()), "recruitment": recruits},
        definitions=definitions,
        strains={i: (i,) for i in I},
        new_infections=new,
        removals={
            i: (dilution + strains[i].recovers + strains[i].killed) * I[i] / growth for i in I
        },
        disease_free={"S": _population(sis)} if full else {},
        nonnegative={"S": S if full else S + 1e-14 * T, **I},
        recruitment=recruits if full and sis.recruitment == "logistic" else None,
        host=sis.host,
    )


def start_of(sis: Sis, named: Sequence[str], *, defaults: bool) -> dict[str, Expr]:
    """The starting state, from the compartments that the request names.

    The others are 0, or with `defaults`: S at 90% of the disease-free population and the
    strains sharing another 1%. The result also holds `CLOSED_POPULATION`.
    """
    size = if_less(0, sis.host.equilibrium, sis.host.equilibrium, 1) if defaults else ZERO
    state = {"S": 0.9 * size} | dict.fromkeys(sis.infected, 0.01 * size / sis.strain_count)
    state |= {name: symbol(initial_name(name)) for name in named}
    S, I = state["S"], {name: state[name] for name in sis.infected}
    T = state.get("T", S + total(I.values()))
    if sis.reduction == "demography":
        return {"T": T, CLOSED_POPULATION: T}
    if sis.reduction == "proportions" and "S" in named:
        I = {name: share(count, T) for name, count in I.items()}
    elif sis.reduction == "proportions":
        I = {name: count if name in named else share(count, T) for name, count in I.items()}
    return {**({"S": S} if sis.reduction == "full" else {}), **I, CLOSED_POPULATION: S}
