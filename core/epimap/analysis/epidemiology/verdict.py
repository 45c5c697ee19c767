"""The experiments that a model's outcome takes: none where R0 decides, else letting it in."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from epimap.analysis.epidemiology.demography import (
    HostFacts,
    empty_means_extinct,
    residence_of,
)
from epimap.analysis.epidemiology.disease_free import cured_state
from epimap.analysis.epidemiology.invasion import Estimate, Residence, invasion_exponents
from epimap.analysis.epidemiology.outcome import Verdict, by_invasion, by_R0, undetermined
from epimap.analysis.epidemiology.reproduction import Reproduction, reproduction
from epimap.analysis.epidemiology.residents import at_size_of, invasions, trial_notices, trials
from epimap.analysis.iteration.orbits import Orbits, strain_sizes
from epimap.analysis.iteration.seasons import season_of
from epimap.analysis.iteration.start import stacked
from epimap.analysis.solutions.equilibria import sis_candidates
from epimap.kernels.tape import Values
from epimap.models.model import Model
from epimap.models.parameters import split
from epimap.models.system import cured_name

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
        return Verdict("extinction"), {}
    if not strains:
        return Verdict("undetermined" if regime == "undetermined" else "disease_free"), {}
    stems = {split(name)[0] for name in system.parameters}
    sis = member is not None and member.family == "sis" and not system.timed
    plain = sis and classical and stems.isdisjoint({"disease_death_rate", "prevalence_exponent"})
    if plain and host.closed and model.reduction == "full":
        # The infected of the start stay in a closed population, though R0 is taken without them.
        whole = {cured_name("T"): sum(values[name] for name in system.variables)}
        values, strains = {**values, **whole}, reproduction(system, {**values, **whole})
    if plain and len(strains) == 1:
        return by_R0(strains), {}

    home = residence_of(model, values, host)
    if home is None and regime != "growth":
        return undetermined("the host has no attractor to take the exponents on"), {}
    orbits = Orbits(system, values, season_of(model))
    home = home or Residence(orbits, cured_state(system, values)[0], 0)
    starts = stacked(values, system.variables)
    if host.closed and not plain and exponents:
        home = at_size_of(starts[0], home)
        exponents = invasion_exponents(home, list(strains))
    starts = starts[(strain_sizes(system, starts) > 0).all(axis=1) & (not system.timed)]
    if sis and member and not plain and len(strains) < 4:
        # A stable endemic equilibrium may attract too few starts to be met by chance.
        found = sis_candidates(model, member, values).found
        infected = [[x.state[name] for name in system.variables] for x in found if not x.continuum]
        nudged = np.reshape(infected, (-1, len(system.variables))) * (1 + 1e-6)
        starts = np.vstack([starts, nudged[strain_sizes(system, nudged).any(axis=1)]])
    tried = trials(home, starts)
    between = invasions(tried, list(strains))
    if plain:
        return by_R0(strains), between
    extinct = empty_means_extinct(model, values)
    decided = by_invasion(
        list(strains), exponents, between, tried, extinct_if_empty=extinct, closed=host.closed
    )
    return replace(decided, warnings=[*decided.warnings, *trial_notices(tried)]), between
