"""The catalogue's families of one well-mixed population as systems, whole or reduced."""

from functools import partial

from epimap.models.expression import ONE, ZERO, Expr, if_equal, if_less, symbol, total
from epimap.models.member import Member, share
from epimap.models.recruitment import LAWS, positive_or_none
from epimap.models.stages import Exit, Stage, expected
from epimap.models.structure.parts import Structure
from epimap.models.system import EXISTS, SETTLES, Start, System, cured_name, initial_name


def population_system(member: Member) -> System:
    return _demography(member) if member.reduction == "demography" else _epidemic(member)


def _disease_free(member: Member) -> dict[str, Expr]:
    """At T*, or for a closed population where it starts."""
    host, T = member.host, symbol(cured_name("T"))
    size = if_equal(host.closed, 1, positive_or_none(T), host.equilibrium)
    if member.reduction == "demography":
        return {"T": size}
    if "R" not in member.compartments:
        return {"S": size}
    lasting = if_equal(member.death + member.split_by("waning")[1], 0, symbol(cured_name("R")), 0)
    return {"S": size - lasting, "R": lasting}


def _demography(member: Member) -> System:
    T = symbol("T")
    recruits = LAWS[member.recruitment].recruits(T)
    stages = (Stage((Exit("T", member.survival, ((None, member.death),)),), (("T", recruits),)),)
    return System(
        step=expected(stages, {"T": T}, ())[0],
        columns={"T": T},
        outputs={"T": T, "recruitment": recruits},
        start=partial(_start, member),
        definitions={"s": member.survival},
        nonnegative={"T": T},
        stages=stages,
        recruitment=recruits if member.recruitment == "logistic" else None,
        host=member.host,
        disease_free=_disease_free(member),
    )


def _epidemic(member: Member) -> System:
    s, strains, full = member.survival, member.strains, member.reduction == "full"
    state = {name: symbol(name) for name in member.compartments}
    others = {name: x for name, x in state.items() if name != "S"}
    if full:
        T = state["S"] + total(others.values())
    else:
        T = member.host.equilibrium if member.reduction == "limiting" else ONE
        state["S"] = T - total(others.values())
    infected = tuple(name for name in others if name != "R")
    stage = member.stage(state, T)
    step, new = expected([stage], state, infected)
    recruits = LAWS[member.recruitment].recruits(T)
    definitions = {"s": s, "T": T, "S": state["S"], "Phi": total(member.forces(state, T).values())}

    # Shares are counts divided by the step's growth of the whole population.
    growth, dilution = ONE, member.death
    if member.reduction == "proportions":
        dilution = recruits - total(strain.killed * state[i] for i, strain in strains.items())
        growth = definitions["growth"] = s + dilution
    new = {name: x / growth for name, x in new.items()}
    removals = {
        i: (dilution + strain.recovers + strain.killed) * state[i] / growth
        for i, strain in strains.items()
    }
    columns = {**state, "T": T}
    return System(
        step={name: x / growth for name, x in step.items() if full or name != "S"},
        columns=columns,
        outputs={**columns, "new_infections": total(new.values()), "recruitment": recruits},
        start=partial(_start, member),
        definitions=definitions,
        structure=Structure(
            {"I": infected} if "E" in state else {i: (i,) for i in strains}, can_die_out=full
        ),
        new_infections=new,
        nonnegative={"S": state["S"] if full else state["S"] + 1e-14 * T, **others},
        stages=(stage,) if full else (),
        recruitment=recruits if full and member.recruitment == "logistic" else None,
        host=member.host,
        disease_free=_disease_free(member) if full else dict.fromkeys(others.keys() & {"R"}, ZERO),
        removals=None if "E" in state else removals,
    )


def default_size(member: Member) -> Expr:
    """The population that the default start is a share of: T*, or 1 where there is none."""
    return if_less(0, member.host.equilibrium, member.host.equilibrium, 1)


def _start(member: Member, start: Start) -> dict[str, Expr]:
    """Compartments that the request leaves out are 0, or by default: S at 90% of the disease-free
    population and the infected sharing another 1%."""
    size, named = default_size(member) if start.defaults else ZERO, start.named
    infected = [name for name in member.compartments if name not in ("S", "R")]
    state = dict.fromkeys(member.compartments, ZERO) | {"S": 0.9 * size}
    state |= dict.fromkeys(infected, 0.01 * size / len(infected))
    state |= {name: symbol(initial_name(name)) for name in named}
    others = {name: state[name] for name in member.compartments[1:]}
    T, R = state.get("T", state["S"] + total(others.values())), state.get("R", ZERO)
    facts = _cured(member, T)
    if member.reduction == "demography":
        return {"T": T} | facts
    if member.reduction == "full":
        cured = {cured_name("S"): facts[cured_name("T")] - R, cured_name("R"): R}
        return {"S": state["S"], **others} | facts | cured
    if member.reduction == "limiting":
        return others | facts | {EXISTS: member.host.equilibrium, cured_name("R"): ZERO}
    counts = {name for name in others if "S" in named or name not in named}
    shares = {name: share(x, T) if name in counts else x for name, x in others.items()}
    return shares | facts | {cured_name("R"): ZERO}


def _cured(member: Member, T: Expr) -> dict[str, Expr]:
    """The host's start, with the infected counted as susceptible."""
    host, law = member.host, LAWS[member.recruitment]
    size = if_less(0, T, T, 0.9 * default_size(member))
    stays_positive = if_less(law.recruits(size) + member.survival * size, 0, 0, law.gentle)
    settles = if_less(0, host.equilibrium, (1 - host.unstable) * stays_positive, 0)
    return {cured_name("T"): if_equal(host.closed, 1, T, size), SETTLES: settles}
