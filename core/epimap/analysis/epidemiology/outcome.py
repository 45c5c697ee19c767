"""What becomes of the disease, from invasion exponents and from where its orbits end."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from epimap.analysis.epidemiology.invasion import Estimate
from epimap.analysis.epidemiology.reproduction import Reproduction, strongest
from epimap.analysis.epidemiology.residents import Trial
from epimap.analysis.notices import Notice
from epimap.reading.wording import listed

Outcome = Literal[
    "disease_free",
    "endemic",
    "exclusion",
    "coexistence",
    "neutral",
    "bistable",
    "extinction",
    "undetermined",
]


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    winners: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)


def by_R0(strains: Mapping[str, Reproduction]) -> Verdict:
    """For `sis` with a host at equilibrium, no disease death and no prevalence exponent."""
    best = [name for name in strongest(strains) if strains[name].R0 > 1]
    if not best:
        return Verdict("disease_free")
    if len(best) > 1:
        return Verdict("neutral", best)
    return Verdict("endemic" if len(strains) == 1 else "exclusion", best)


def undetermined(why: str) -> Verdict:
    return Verdict("undetermined", [], [Notice("not_converged", f"The outcome is open: {why}.")])


def by_invasion(
    strains: list[str],
    alone: Mapping[str, Estimate],
    between: Mapping[str, Mapping[str, Estimate]],
    trials: list[Trial],
    *,
    extinct_if_empty: bool,
    closed: bool,
) -> Verdict:
    """`alone` holds the exponents without disease, and `between` those by resident and invader.

    An end counts if no strain can invade it, or if an orbit with every strain went there.
    """
    for resident, exponents in {"": alone, **between}.items():
        signs = {name: each.sign for name, each in exponents.items()}
        if signs and max(signs.values()) == 0:
            unsure = listed([name for name, sign in signs.items() if sign == 0])
            where = f"beside {resident}" if resident else "without disease"
            return undetermined(f"the exponent of {unsure} {where} is within its error of 0")

    def resists(exponents: Mapping[str, Estimate]) -> bool:
        return all(each.sign < 0 for each in exponents.values())

    ends = {frozenset([name]) for name, exponents in between.items() if resists(exponents)}
    mixed = [x for x in trials if len(x.entrants) == len(strains)]
    wiped = [x for x in mixed if x.empty and extinct_if_empty]
    ends |= {x.survivors for x in mixed if x.survivors}
    warnings = []
    if len(strains) > 2:
        if any(x.survivors is None for x in mixed):
            return undetermined("an orbit with every strain did not settle which of them persist")
        message = (
            f"With {len(strains)} strains the outcome rests on each strain alone and on "
            f"{len(mixed)} starts with all of them. Other starts may end otherwise."
        )
        warnings.append(Notice("work_limit", message))
    elif not ends and not wiped and len(between) == 2:
        ends = {frozenset(strains)}
    winners = [name for name in strains if any(name in end for end in ends)]

    safe = bool(alone) and resists(alone)
    if wiped and (safe or ends):
        message = "From some starts the disease wipes out its host, and from others it does not."
        warnings.append(Notice("depends_on_initial", message))
    if ends and (safe or len(ends) > 1):
        options = ["no strain"] * safe + sorted(listed(sorted(end)) for end in ends)
        message = f"What persists depends on the start: {'; or '.join(options)}."
        return Verdict("bistable", winners, [*warnings, Notice("depends_on_initial", message)])
    if wiped and not safe and (not ends or mixed[0].empty):
        return Verdict("extinction", [], warnings)
    if ends:
        several: Outcome = "coexistence" if len(winners) > 1 else "exclusion"
        return Verdict("endemic" if len(strains) == 1 else several, winners, warnings)
    # An epidemic in a closed population can invade, and then burn out.
    if safe or (closed and all(x.survivors == frozenset() for x in mixed)):
        return Verdict("disease_free", [], warnings)
    return undetermined("the orbits with the disease in them diverge or do not settle")
