"""Which carriers are infected hosts, and which susceptible classes they came from."""

from collections.abc import Mapping, Sequence

import numpy as np

from epimap.models.expression import Expr
from epimap.models.structure.carriers import depleted
from epimap.models.structure.parts import Origin, Sum
from epimap.models.structure.probes import Probes, exceeds
from epimap.models.structure.strains import reachable, yields


def susceptible_to(
    probes: Probes, step: Mapping[str, Expr], targets: Sequence[str], carriers: Sequence[str]
) -> dict[str, tuple[str, ...]]:
    """For each of `targets` that infection fills, the classes that it draws on, the most
    susceptible first."""
    hosts = [name for name in step if name not in carriers and name not in targets]
    if not hosts:
        return {}
    formulas, faces = [step[name] for name in targets], [[], *([x] for x in hosts)]
    sick = probes.without(formulas, faces)
    well = probes.without(formulas, [[*face, *carriers] for face in faces])
    with_host, without = sick[:, :1] + well[:, 1:], sick[:, 1:] + well[:, :1]
    # Among shares, a factor such as 1 − V has its usual sign only at small states.
    small = probes.scale < 1
    raises = exceeds(with_host, without)[..., small].sum(axis=2)
    raises = raises > exceeds(without, with_host)[..., small].sum(axis=2)
    risks = ((with_host - without) / [probes.state[x] for x in hosts] / probes.scale)[..., small]
    used_up, found = depleted(probes, step, hosts, carriers), {}
    for name, row, risk in zip(targets, raises, risks.mean(axis=2), strict=True):
        chosen = np.flatnonzero(row & used_up if (row & used_up).any() else row)
        if chosen.size:
            found[name] = tuple(hosts[i] for i in chosen[np.argsort(-risk[chosen], kind="stable")])
    return found


def origins_of(
    probes: Probes,
    step: Mapping[str, Expr],
    carriers: Sequence[str],
    direct: Mapping[str, tuple[str, ...]],
    populations: Sequence[Sum],
) -> dict[str, Origin]:
    """`direct` has the carriers that infection fills. A conserved population says what each
    carrier weighs; without one, it weighs 1 if it holds individuals."""
    made = yields(probes, step, carriers)
    links, pools = np.asarray(made.any(axis=2)), dict(direct)
    for _ in carriers:
        for name, row in zip(carriers, links, strict=True):
            earlier = [carriers[i] for i in np.flatnonzero(row).tolist() if carriers[i] in pools]
            if earlier and name not in pools:
                pools[name] = pools[earlier[0]]

    # The last lag of a delay takes from the infected, and those before it only hand on to it.
    lags = np.asarray((made < 0).any(axis=(0, 2)) & ~(made > 0).any(axis=(0, 2)))
    for _ in carriers:
        lags |= links.any(axis=0) & ~links[~lags].any(axis=0) & ~links.diagonal()
    individuals = _individuals(probes, step, carriers) | np.isin(carriers, list(direct))
    found = {}
    for i, name in enumerate(carriers):
        if pool := pools.get(name):
            sums = [each.weights for each in populations if pool[0] in each.weights]
            weights = [each.get(name, 0) / each[pool[0]] for each in sums]
            if weight := max(weights, default=float(individuals[i] and not lags[i])):
                found[name] = Origin(pool, weight)
    return found


def _individuals(probes: Probes, step: Mapping[str, Expr], carriers: Sequence[str]) -> np.ndarray:
    """Whether each carrier recovers or breeds, or takes up all that leave another."""
    hosts = [step[name] for name in step if name not in carriers]
    faces = [step.keys() - {name} for name in carriers]
    empty = probes.without(hosts, [step.keys()])
    gives_hosts = exceeds(probes.without(hosts, faces), empty).any(axis=(0, 2))
    moved = probes.without([step[name] for name in carriers], faces)
    before, after = np.array([probes.state[name] for name in carriers]), moved.sum(axis=0)
    keeps_all = ~(exceeds(before, after) | exceeds(after, before)).any(axis=1)
    handed_on = reachable(np.asarray(moved.any(axis=2) & keeps_all)) & keeps_all
    return np.asarray(gives_hosts | handed_on.any(axis=1))
