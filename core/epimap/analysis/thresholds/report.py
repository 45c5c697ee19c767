"""The reply: the numbers that are finite, the largest over strains, and the warnings."""

import math
from collections.abc import Callable, Mapping

from epimap.analysis.thresholds.calculation import Calculation, Estimates, Reproduction, strongest
from epimap.analysis.thresholds.cautions import (
    exponent_warnings,
    host_warnings,
    start_warnings,
    strain_warnings,
)
from epimap.analysis.thresholds.invasion import Estimate
from epimap.analysis.thresholds.outcome import Prediction
from epimap.analysis.thresholds.result import Invasion, StrainThresholds, Thresholds
from epimap.dynamics.orbits.seasons import schedule_notices
from epimap.dynamics.orbits.start import start_notices, total_notices
from epimap.models.model import Model
from epimap.notices import Notice, finite
from epimap.symbolic.tape import Array
from epimap.tolerances import CANCELLED, SAME

_UNKNOWN = Estimate(math.nan, math.nan)
_NO_EXPONENTS = Notice(
    "undefined",
    "There is no invasion exponent: the host dies out or grows without bound, or infection "
    "arises from none.",
)


def report(
    asked: Model, calculation: Calculation, prediction: Prediction, R0_at_start: Callable[[], Array]
) -> Thresholds:
    model, host, strains = calculation.model, calculation.host, calculation.strains
    exponents, R0s, between = calculation.exponents, calculation.attractor_R0s, prediction.invasions
    structure, elasticities = model.system.structure, _elasticities(model, strains)
    always = bool(structure.always_invade)
    warnings = [
        *schedule_notices(asked),
        *(total_notices(asked) or (start_notices(asked) if host.closed else ())),
        *host_warnings(model, host),
        *start_warnings(calculation, R0_at_start),
        *strain_warnings(model, host, strains, elasticities),
        *([_NO_EXPONENTS] if model.system.timed and strains and not (exponents or always) else []),
        *exponent_warnings(exponents, R0s, between, explained=calculation.at_equilibrium or always),
        *prediction.warnings,
    ]
    return Thresholds(
        model.reduction,
        _largest({k: Estimate(x.R0) for k, x in strains.items()})[0],
        _largest({k: Estimate(x.growth_factor) for k, x in strains.items()})[0],
        *_largest(exponents),
        *_largest(R0s),
        Rd=None if host.Rd is None else finite(host.Rd),
        elasticities=elasticities,
        demography=host.demography,
        strains=[
            StrainThresholds(
                name,
                finite(each.R0),
                finite(each.growth_factor),
                *_shown(exponents.get(name, _UNKNOWN)),
                *_shown(R0s.get(name, _UNKNOWN)),
            )
            for name, each in strains.items()
        ],
        invasions=[
            Invasion(invader, resident, finite(each.value), each.error)
            for resident, row in between.items()
            for invader, each in row.items()
        ],
        outcome=prediction.outcome,
        winners=[x for k in prediction.winners for x in structure.variants.get(k, [k])],
        warnings=list(dict.fromkeys(warnings)),
    )


def _shown(estimate: Estimate) -> tuple[float | None, float | None]:
    return (estimate.value, estimate.error) if math.isfinite(estimate.value) else (None, None)


def _largest(estimates: Estimates) -> tuple[float | None, float | None]:
    if any(math.isnan(each.value) for each in estimates.values()):
        return None, None
    return _shown(max(estimates.values(), key=lambda each: each.value, default=_UNKNOWN))


def _elasticities(model: Model, strains: Mapping[str, Reproduction]) -> dict[str, float | None]:
    """Those of the largest R0. Where tied strains disagree, it has a corner and they are null."""
    if not strains:
        return {}
    leaders = [strains[name] for name in strongest(strains) if 0 < strains[name].R0 < math.inf]
    found: dict[str, float | None] = {}
    structure = model.system.structure
    # A closed population's size is its start's, whose own slopes are not followed.
    through_start = model.start_parameters if structure.closed or structure.conserved else ()
    for name in (name for name in model.parameters if name not in through_start):
        each = [leader.elasticities.get(name, 0.0) for leader in leaders]
        agreed = each and all(
            math.isclose(x, each[0], rel_tol=SAME, abs_tol=CANCELLED) for x in each
        )
        found[name] = finite(each[0]) if agreed else None
    return found
