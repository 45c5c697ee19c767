"""A member of the catalogue's families, and the flows of one well-mixed population.

S'  = f(T) + s·S·G(Φ) + s·Σ (1 − kᵢ)·Iᵢ
Iᵢ' = s·S·(1 − G(Φ))·φᵢ/Φ + s·kᵢ·exp(−ρᵢ)·Iᵢ         Φ = Σ φᵢ

That is `sis`. In the other families the newly infected wait in E, or the recovered in R.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from epimap.caches import cached_property
from epimap.models.catalogue.parameters import split
from epimap.models.catalogue.recruitment import LAWS, NONE, Recruitment, host_of
from epimap.models.closed_forms import ClosedForms, Host, Reduction
from epimap.models.stages import Exit, Stage
from epimap.symbolic.expression import (
    ONE,
    ZERO,
    Expr,
    exp,
    expm1,
    if_equal,
    maximum,
    minimum,
    saturation,
    symbol,
    total,
)

Family = Literal["sis", "seis", "sir", "seir", "sis_patches"]
Incidence = Literal["density", "frequency"]
Escape = Literal["poisson", "linear", "hyperbolic"]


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
class CatalogueMap:
    """A family with its options, and the names of the parameters that it uses."""

    family: Family
    recruitment: Recruitment
    incidence: Incidence
    escape: Escape
    count: int
    """Of strains, or of patches."""
    reduction: Reduction
    names: frozenset[str]

    @cached_property
    def infectious(self) -> tuple[str, ...]:
        return ("I",) if self.count == 1 else tuple(f"I_{i + 1}" for i in range(self.count))

    @cached_property
    def compartments(self) -> tuple[str, ...]:
        if self.family == "sis_patches":
            return tuple(f"{name}_{i + 1}" for i in range(self.count) for name in "SI")
        if self.family == "sis":
            return ("S", *self.infectious)
        return tuple(dict.fromkeys(self.family.upper()))

    @cached_property
    def survival(self) -> Expr:
        rate = "death_rate" in self.names
        return exp(-symbol("death_rate")) if rate else symbol("survival_probability")

    @cached_property
    def death(self) -> Expr:
        return -expm1(-symbol("death_rate")) if "death_rate" in self.names else 1 - self.survival

    @cached_property
    def prevalence_exponent(self) -> Expr:
        return self._given(1, "prevalence_exponent")

    @cached_property
    def host(self) -> Host:
        return host_of(self.recruitment, self.survival, self.death)

    @property
    def closed_forms(self) -> ClosedForms:
        """Those that every family has."""
        own = {stem for stem, number in map(split, self.names) if number}
        even = own.isdisjoint({"birth_rate", "death_rate", "survival_probability"})
        counted = self.reduction in ("full", "demography")
        return ClosedForms(
            Rd=self.host.Rd and (self.host.Rd if even else NONE),
            plain_host=True,
            geometric=self.recruitment == "geometric",
            # Flows move shares of a compartment, and these laws bound the recruits.
            bounded=counted and self.recruitment in ("constant", "ricker", "beverton_holt"),
            no_slope_at_zero=(self.incidence, self.reduction) == ("frequency", "full"),
        )

    @cached_property
    def strains(self) -> dict[str, Strain]:
        return {name: self._strain(i + 1) for i, name in enumerate(self.infectious)}

    def source(self, number: int, *stems: str) -> str | None:
        """What sets one of `stems` for a strain or patch: its own parameter, or the shared one."""
        candidates = [f"{stem}_{number}" for stem in stems] + list(stems)
        return next((name for name in candidates if name in self.names), None)

    def _given(self, number: int, *stems: str) -> Expr:
        name = self.source(number, *stems)
        return symbol(name) if name else ZERO

    def split_by(self, process: str, number: int = 1) -> tuple[Expr, Expr]:
        """The shares that a process with a rate or a probability leaves and takes."""
        given = self._given(number, f"{process}_rate", f"{process}_probability")
        return (exp(-given), -expm1(-given)) if "_rate" in given.name else (1 - given, given)

    def _strain(self, number: int) -> Strain:
        k, recovered = self.split_by("recovery", number)
        s, ρ = self.survival, self._given(number, "disease_death_rate")
        α = self._given(number, "transmission")
        return Strain(α, s * k * exp(-ρ), s * recovered, s * k * -expm1(-ρ))

    def forces(self, state: Mapping[str, Expr], T: Expr) -> dict[str, Expr]:
        """φ: each strain's force of infection."""
        p, density = self.prevalence_exponent, self.incidence == "density"
        if density and p is ZERO:
            return {i: strain.transmission * state[i] for i, strain in self.strains.items()}
        # Not I·(I/T)^p, whose derivative at I = 0 would be 0·∞.
        return {
            i: strain.transmission * (T if density else ONE) * share(state[i], T) ** (1 + p)
            for i, strain in self.strains.items()
        }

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
        forms = {"poisson": saturation(Φ), "linear": 1 / maximum(1, Φ), "hyperbolic": 1 / (1 + Φ)}
        return forms[self.escape]

    def stage(self, state: Mapping[str, Expr], T: Expr) -> Stage:
        """A whole step of one population of size T."""
        s, dies, φ = self.survival, (None, self.death), self.forces(state, T)
        Φ = total(φ.values())
        if len(φ) > 1:
            caught = [(i, s * self.catches_per_force(Φ) * φ[i]) for i in φ]
        else:
            caught = [("E" if "E" in state else "I", s * self.catches(Φ))]
        exits = [Exit("S", s * self.escapes(Φ), (*caught, dies))]
        for i, strain in self.strains.items():
            recovers = ("R" if "R" in state else "S", strain.recovers)
            exits.append(Exit(i, strain.stays, (recovers, (None, self.death + strain.killed))))
        for source, process, target in (("E", "progression", "I"), ("R", "waning", "S")):
            if source in state:
                left, taken = self.split_by(process)
                exits.append(Exit(source, s * left, ((target, s * taken), dies)))
        return Stage(tuple(exits), (("S", LAWS[self.recruitment].recruits(T)),))


def share(part: Expr, whole: Expr) -> Expr:
    return if_equal(whole, 0, 0, part / whole)
