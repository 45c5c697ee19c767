"""The catalogue's parameters: their meanings, ranges, and symbols in the papers."""

import re
from dataclasses import dataclass
from typing import Any

from epimap.reading.wording import listed, shown, suggestion


@dataclass(frozen=True)
class Parameter:
    meaning: str
    symbols: tuple[str, ...]
    """What the papers call it."""
    positive: bool = False
    rate: str | None = None
    """For a probability, the rate that may be given in its place."""
    share: bool = False
    by_strain: bool = False
    optional: bool = False
    """Left out, it is 0."""
    families: tuple[str, ...] = ()
    """The families that use it, unless all do."""

    def admits(self, value: Any) -> Any:
        """Whether a number, or each number of an array, is in range."""
        above = value > 0 if self.positive else value >= 0
        return above & (value <= 1) if self.rate or self.share else above

    @property
    def range(self) -> str:
        if self.rate or self.share:
            return "between 0 and 1"
        return "above 0" if self.positive else "0 or more"


_LATENT, _IMMUNE = ("seis", "seir"), ("sir", "seir")

PARAMETERS = {
    "transmission": Parameter(
        "Infectious contacts in a step, per infected (density) or per unit prevalence (frequency)",
        ("alpha", "α", "beta", "β"),
        by_strain=True,
    ),
    "death_rate": Parameter("Natural death: exp(-rate) survive a step", ("mu", "μ", "µ", "d")),
    "survival_probability": Parameter(
        "The share that survives a step", ("gamma", "γ", "s"), rate="death_rate"
    ),
    "recovery_rate": Parameter(
        "Recovery: exp(-rate) stay infected through a step",
        ("sigma", "σ", "gamma", "γ", "beta", "β"),
        by_strain=True,
    ),
    "recovery_probability": Parameter(
        "The share of the infected that recovers in a step",
        ("sigma", "σ"),
        rate="recovery_rate",
        by_strain=True,
    ),
    "disease_death_rate": Parameter(
        "Death from the disease: exp(-rate) of those who stay infected survive it",
        ("rho", "ρ"),
        by_strain=True,
        optional=True,
    ),
    "prevalence_exponent": Parameter(
        "Transmission is multiplied by prevalence to this power", ("p",), optional=True
    ),
    "recruits": Parameter("Arrivals in a step", ("lambda", "λ")),
    "birth_rate": Parameter(
        "Births per head in a step, in a sparse population",
        ("beta", "β", "r", "mu", "μ", "µ", "a", "b"),
    ),
    "capacity": Parameter("The population at which births stop", ("k",), positive=True),
    "crowding": Parameter(
        "How fast births fall as the population grows", ("gamma", "γ", "b", "c"), positive=True
    ),
    "competition": Parameter("How abruptly crowding sets in", ("l",), positive=True),
    "progression_rate": Parameter(
        "Progression: exp(-rate) of the exposed stay so through a step", (), families=_LATENT
    ),
    "progression_probability": Parameter(
        "The share of the exposed that becomes infectious in a step",
        ("q",),
        rate="progression_rate",
        families=_LATENT,
    ),
    "waning_rate": Parameter(
        "Waning: exp(-rate) stay immune through a step", (), optional=True, families=_IMMUNE
    ),
    "waning_probability": Parameter(
        "The share of the immune that becomes susceptible in a step",
        ("w",),
        rate="waning_rate",
        optional=True,
        families=_IMMUNE,
    ),
    "dispersal": Parameter(
        "The share that leaves its patch in a step", (), share=True, families=("sis_patches",)
    ),
}

_SUFFIX = re.compile(r"(.+)_([1-9][0-9]{0,8})")


def split(name: str) -> tuple[str, int | None]:
    """`transmission_2` as ("transmission", 2), and `transmission` as ("transmission", None)."""
    match = _SUFFIX.fullmatch(name)
    return (match[1], int(match[2])) if match else (name, None)


def lookup(name: str) -> Parameter | None:
    return PARAMETERS.get(split(name)[0])


def why_unknown(name: str) -> str:
    """Explain a name that `lookup` does not know."""
    stem, strain = split(name)
    letter = stem.strip().lower().rstrip("0123456789")
    meanings = [known for known, entry in PARAMETERS.items() if letter in entry.symbols]
    if meanings:
        return (
            f"{shown(name)} is a paper's symbol, and papers differ in what they mean by it. "
            f"Send {listed(meanings, 'or')}, whichever you mean."
        )
    suffix = f"_{strain}" if strain else ""
    names = [known + suffix if entry.by_strain else known for known, entry in PARAMETERS.items()]
    return f"Unknown parameter {shown(name)}. {suggestion(name, names)}"


def why_out_of_range(name: str, value: float) -> str:
    parameter = PARAMETERS[split(name)[0]]
    advice = f" For a rate, use {parameter.rate}." if parameter.rate and value > 1 else ""
    return f"{name} is {shown(value)}; it must be {parameter.range}.{advice}"
