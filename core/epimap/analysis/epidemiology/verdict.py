"""The experiments that a model's outcome takes: none where R0 decides, else letting it in."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from epimap.analysis.attractors.biology import early_notices
from epimap.analysis.epidemiology.demography import HostFacts, residence_of
from epimap.analysis.epidemiology.disease_free import cured_state
from epimap.analysis.epidemiology.invasion import Estimate, Residence, contradicted
from epimap.analysis.epidemiology.outcome import Verdict, by_invasion, by_R0, undetermined
from epimap.analysis.epidemiology.reproduction import Reproduction
from epimap.analysis.epidemiology.residents import Strains, Trial, residents, trial_notices, trials
from epimap.analysis.iteration.jacobian import NEUTRAL, spectral_radii
from epimap.analysis.iteration.orbits import Orbits, strain_sizes, with_lags_filled
from epimap.analysis.iteration.seasons import season_of
from epimap.analysis.iteration.start import stacked
from epimap.analysis.solutions.equilibria import sis_candidates
from epimap.analysis.solutions.region import box_of, rows_of, same_sums
from epimap.analysis.solutions.roots import Search
from epimap.models.model import Model
from epimap.models.parameters import split
from epimap.models.system import System
from epimap.models.tape import Array, Values
from epimap.reading.wording import listed

_MOST_SEARCHED = 12
"""With more variables, a search for equilibria takes longer than all the rest."""

Estimates = Mapping[str, Estimate]


def verdict(
    model: Model,
    values: Values,
    host: HostFacts,
    strains: Mapping[str, Reproduction],
    exponents: Estimates,
    *,
    classical: bool,
) -> tuple[Verdict, Mapping[str, Estimates]]:
    """The outcome, and the exponents by resident and invader."""
    system, regime, member = model.system, host.demography.regime, model.member
    if regime in ("extinction", "decline") and model.reduction != "proportions":
        return Verdict("extinction") if member else _extinction(model, values), {}
    if not strains:
        return Verdict("undetermined" if regime == "undetermined" else "disease_free"), {}
    stems = {split(name)[0] for name in system.parameters}
    sis = member is not None and member.family == "sis" and not system.timed
    plain = sis and classical and stems.isdisjoint({"disease_death_rate", "prevalence_exponent"})
    if plain and len(strains) == 1:
        return by_R0(strains), {}

    home = residence_of(model, values, host)
    if home is None and regime != "growth":
        return undetermined("the host has no attractor to take the exponents on"), {}
    orbits, starts = Orbits(system, values, season_of(model)), _own_start(system, values)
    home = home or Residence(orbits, cured_state(system, values)[0], 0)
    if wrong := contradicted(home, exponents):
        why = f"a trace of {listed(wrong)} does not do as its invasion exponent says"
        return undetermined(f"{why}, so the equations have no single slope there"), {}
    notices = early_notices(orbits, starts[0])
    if sis and member and not plain and len(strains) < 4:
        # A stable endemic equilibrium may attract too few starts to be met by chance.
        found = sis_candidates(model, member, values).found
        infected = [[x.state[name] for name in system.variables] for x in found if not x.continuum]
        starts = np.vstack([starts, np.reshape(infected, (-1, starts.shape[1])) * (1 + 1e-6)])
    elif not (member or system.timed) and len(system.variables) <= _MOST_SEARCHED:
        starts = np.vstack([starts, _stable_equilibria(orbits, starts, home.state[None])])
    tried = trials(orbits, starts[strain_sizes(system, starts).any(axis=1)], home)
    own = tried[0] if model.start.named and strain_sizes(system, starts[:1]).any() else None
    if any(each.sound and each.survivors is not None for each in tried):
        tried = [each for each in tried if each.sound]
    lasting = residents(tried, list(strains))
    if plain:
        return by_R0(strains), _by_resident(system, lasting)
    at_rest = host.demography.period == 1 and not system.timed
    decided = by_invasion(system.structure, exponents, lasting, tried, at_rest=at_rest)
    if own and decided.outcome != "undetermined" and not _bears_out(own, decided):
        decided = undetermined(
            f"it would be {decided.outcome}, but the orbit from initial does not bear that out"
        )
    warnings = [*decided.warnings, *trial_notices(tried)]
    warnings += [x for x in notices if x.code not in {each.code for each in warnings}]
    return replace(decided, warnings=warnings), _by_resident(system, lasting)


def _stable_equilibria(orbits: Orbits, start: Array, cured: Array) -> Array:
    """Those that a short search finds, with the sums of the start."""
    box = box_of(orbits, np.vstack([start, cured]), None)
    roots = Search(orbits, start, cured, box).cycles(1, 0.002)
    states = np.reshape([path[0] for path in roots.paths], (-1, start.shape[1]))
    return np.asarray(states[spectral_radii(orbits.lap(states, 1)[1]) < 1 - NEUTRAL])


def _bears_out(own: Trial, decided: Verdict) -> bool:
    """Whether the orbit from the request's own start does nothing that the verdict rules out."""
    if decided.outcome in ("disease_free", "extinction"):
        return own.survivors == frozenset()
    return len(own.entrants) < len(own.end.orbits.system.strains) or (own.survivors or set()) <= {
        *decided.winners
    }


def _own_start(system: System, values: Values) -> Array:
    """The request's start, with its infected due to recover if a delay's lags left them out."""
    start, delays = stacked(values, system.variables), rows_of(system, system.structure.delays)
    return start if same_sums(start, delays, 0 * start)[0] else with_lags_filled(system, start)


def _extinction(model: Model, values: Values) -> Verdict:
    """A typed host may last with the disease though it dies out alone, so its orbit is asked."""
    system = model.system
    start = _own_start(system, values)
    infected = strain_sizes(system, start).any()
    tried = trials(Orbits(system, values, season_of(model)), start) if infected else []
    if any(each.survivors for each in tried):
        return undetermined("the host dies out without the disease, yet from initial both last")
    return Verdict("extinction")


def _by_resident(system: System, lasting: Mapping[Strains, Estimates]) -> dict[str, Estimates]:
    """A resident comes with the strains that it gives rise to."""
    feeds = system.structure.feeds
    homes = {a: frozenset([a, *(c for b, c in feeds if b == a)]) for a in system.strains}
    return {name: lasting[home] for name, home in homes.items() if home in lasting}
