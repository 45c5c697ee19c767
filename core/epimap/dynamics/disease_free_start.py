"""Where the host starts if its infected are counted as susceptible."""

import numpy as np

from epimap.caches import remembered
from epimap.dynamics.orbits.start import by_name, stacked
from epimap.dynamics.stability.jacobian import spectral_radii, step_and_jacobian
from epimap.models.system import SETTLES, System, disease_free_name
from epimap.symbolic.tape import Array, Tape, Values

_FOUNDERS = 1e-3
"""Few, whether the variables are counts or shares."""


@remembered()
def disease_free_tape(system: System) -> Tape:
    return Tape(system.closed_forms.disease_free or {})


def host_start(system: System, values: Values, count: int = 1) -> Array:
    """The uninfected variables' start, as (point, variable).

    Where it is known to lead to the equilibrium, it is that. An empty population that could
    grow gets a trace of every class.
    """
    names = system.uninfected
    starts = stacked(values, tuple(map(disease_free_name, names)), count)
    if system.closed_forms.disease_free is not None:
        known = stacked(disease_free_tape(system)(values), names, count)
        return np.where(np.reshape(values[SETTLES] == 1, (-1, 1)), known, starts)
    if names and not starts.any(axis=1).all():
        jacobians = step_and_jacobian(system.without_disease, values, starts)[1]
        starts[~starts.any(axis=1) & ~(spectral_radii(jacobians) <= 1)] = _FOUNDERS
    return starts


def with_no_disease(system: System, hosts: Array) -> Array:
    """Whole states, from their uninfected variables."""
    values = dict.fromkeys(system.infected, 0.0) | by_name(system.without_disease, hosts)
    return stacked(values, system.variables, len(hosts))


def disease_free_start(system: System, values: Values, count: int = 1) -> Array:
    return with_no_disease(system, host_start(system, values, count))
