"""Carriers: the variables that vanish with the disease and feed it back."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from epimap.models.structure.probes import Probes, exceeds
from epimap.models.structure.sums import conserved_sums
from epimap.symbolic.expression import Expr
from epimap.symbolic.tape import Mask


def carriers_of(probes: Probes, step: Mapping[str, Expr], infected: Sequence[str]) -> list[str]:
    """`infected`, and the fewest others that must be 0 for the infected to stay at 0.

    Where there are none such, infection arises from none, and the carriers are `infected`.
    """
    listed, others = {*infected}, [name for name in step if name not in infected]
    if not others or probes.stay_zero(step, infected) == listed:
        return list(infected)
    refilled = probes.nonzero([step[x] for x in others], [[x] for x in others])
    fed = [name for name, is_fed in zip(others, refilled.diagonal(), strict=True) if is_fed]
    zero = probes.stay_zero(step, [*infected, *fed])
    if not listed <= zero:
        return list(infected)

    # Both S and W stop the infection b*S*W. S is the one that it uses up, and that lasts alone.
    drained = dict(zip(others, depleted(probes, step, others, zero), strict=True))
    lasting = dict(zip(others, _lasting(probes, step, others), strict=True))
    for name in sorted(zero - listed, key=lambda x: (not drained[x], -lasting[x], x)):
        if name in zero and listed <= (fewer := probes.stay_zero(step, sorted(zero - {name}))):
            zero = fewer
    found = [*infected, *(name for name in others if name in zero)]

    # The susceptible are no carriers for catching the disease from outside.
    if not any(drained[name] for name in others if name not in zero):
        sums = conserved_sums(probes, step, found)
        population = any(min(each.weights.values()) > 0 for each in sums)
        if population or any(drained[x] and lasting[x] >= 1 for x in zero - listed):
            return list(infected)
    return found


def depleted(
    probes: Probes, step: Mapping[str, Expr], names: Sequence[str], by: Collection[str]
) -> Mask:
    """Whether less of each of `names` is left after a step when the rest of `by` are there."""
    formulas, own = [step[name] for name in names], np.arange(len(names))
    faces = ([set[str]()] * len(names), [{x} for x in names], [{*by} - {x} for x in names])
    both, by_alone, alone = (probes.without(formulas, each)[own, own] for each in faces)
    neither = probes.without(formulas, [{*by, x} for x in names])[own, own]
    return np.asarray(exceeds(alone + by_alone, both + neither).any(axis=1))


def _lasting(probes: Probes, step: Mapping[str, Expr], names: Sequence[str]) -> list[float]:
    """The most by which each is multiplied in a step when it is alone."""
    own, faces = np.arange(len(names)), [step.keys() - {name} for name in names]
    after = probes.without([step[name] for name in names], faces)[own, own]
    return [float((x / probes.state[name]).max()) for name, x in zip(names, after, strict=True)]
