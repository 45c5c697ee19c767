"""The catalogue's families of one well-mixed population as systems, whole or reduced."""

from dataclasses import replace
from functools import partial

from epimap.models.catalogue.family import CatalogueMap, share
from epimap.models.catalogue.parameters import split
from epimap.models.catalogue.recruitment import LAWS, positive_or_none
from epimap.models.catalogue.sis_equilibria import equilibria_of
from epimap.models.closed_forms import ClosedForms
from epimap.models.stages import Exit, Stage, expected
from epimap.models.structure.parts import Structure
from epimap.models.system import EXISTS, SETTLES, Start, System, disease_free_name, initial_name
from epimap.symbolic.expression import ONE, ZERO, Expr, if_equal, if_less, symbol, total


def population_system(model: CatalogueMap) -> System:
    return _demography(model) if model.reduction == "demography" else _epidemic(model)


def _closed_forms(model: CatalogueMap) -> ClosedForms:
    sis = model.family == "sis"
    stems = {split(name)[0] for name in model.names}
    return replace(
        model.closed_forms,
        host=model.host,
        equilibria=partial(equilibria_of, model)
        if sis or model.reduction == "demography"
        else None,
        R0_decides=sis and stems.isdisjoint({"disease_death_rate", "prevalence_exponent"}),
    )


def _disease_free(model: CatalogueMap) -> dict[str, Expr]:
    """At T*, or for a closed population where it starts."""
    host, T = model.host, symbol(disease_free_name("T"))
    size = if_equal(host.closed, 1, positive_or_none(T), host.equilibrium)
    if model.reduction == "demography":
        return {"T": size}
    if "R" not in model.compartments:
        return {"S": size}
    lasting = if_equal(
        model.death + model.split_by("waning")[1], 0, symbol(disease_free_name("R")), 0
    )
    return {"S": size - lasting, "R": lasting}


def _demography(model: CatalogueMap) -> System:
    T = symbol("T")
    recruits = LAWS[model.recruitment].recruits(T)
    stages = (Stage((Exit("T", model.survival, ((None, model.death),)),), (("T", recruits),)),)
    return System(
        step=expected(stages, {"T": T}, ())[0],
        columns={"T": T},
        outputs={"T": T, "recruitment": recruits},
        start=partial(_start, model),
        definitions={"s": model.survival},
        nonnegative={"T": T},
        stages=stages,
        recruitment=recruits if model.recruitment == "logistic" else None,
        closed_forms=replace(_closed_forms(model), disease_free=_disease_free(model)),
    )


def _epidemic(model: CatalogueMap) -> System:
    s, strains, full = model.survival, model.strains, model.reduction == "full"
    state = {name: symbol(name) for name in model.compartments}
    others = {name: x for name, x in state.items() if name != "S"}
    if full:
        T = state["S"] + total(others.values())
    else:
        T = model.host.equilibrium if model.reduction == "limiting" else ONE
        state["S"] = T - total(others.values())
    infected = tuple(name for name in others if name != "R")
    stage = model.stage(state, T)
    step, new = expected([stage], state, infected)
    recruits = LAWS[model.recruitment].recruits(T)
    definitions = {"s": s, "T": T, "S": state["S"], "Phi": total(model.forces(state, T).values())}

    # Shares are counts divided by the step's growth of the whole population.
    growth, dilution = ONE, model.death
    if model.reduction == "proportions":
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
        start=partial(_start, model),
        definitions=definitions,
        structure=Structure(
            {"I": infected} if "E" in state else {i: (i,) for i in strains}, can_die_out=full
        ),
        new_infections=new,
        nonnegative={"S": state["S"] if full else state["S"] + 1e-14 * T, **others},
        stages=(stage,) if full else (),
        recruitment=recruits if full and model.recruitment == "logistic" else None,
        closed_forms=replace(
            _closed_forms(model),
            disease_free=_disease_free(model) if full else dict.fromkeys({*others} & {"R"}, ZERO),
            removals=None if "E" in state else removals,
        ),
    )


def default_size(model: CatalogueMap) -> Expr:
    """The population that the default start is a share of: T*, or 1 where there is none."""
    return if_less(0, model.host.equilibrium, model.host.equilibrium, 1)


def _start(model: CatalogueMap, start: Start) -> dict[str, Expr]:
    """Compartments that the request leaves out are 0, or by default: S at 90% of the disease-free
    population and the infected sharing another 1%."""
    size, named = default_size(model) if start.defaults else ZERO, start.named
    infected = [name for name in model.compartments if name not in ("S", "R")]
    state = dict.fromkeys(model.compartments, ZERO) | {"S": 0.9 * size}
    state |= dict.fromkeys(infected, 0.01 * size / len(infected))
    state |= {name: symbol(initial_name(name)) for name in named}
    others = {name: state[name] for name in model.compartments[1:]}
    T, R = state.get("T", state["S"] + total(others.values())), state.get("R", ZERO)
    facts = _disease_free_start(model, T)
    if model.reduction == "demography":
        return {"T": T} | facts
    if model.reduction == "full":
        disease_free = {
            disease_free_name("S"): facts[disease_free_name("T")] - R,
            disease_free_name("R"): R,
        }
        return {"S": state["S"], **others} | facts | disease_free
    if model.reduction == "limiting":
        return others | facts | {EXISTS: model.host.equilibrium, disease_free_name("R"): ZERO}
    counts = {name for name in others if "S" in named or name not in named}
    shares = {name: share(x, T) if name in counts else x for name, x in others.items()}
    return shares | facts | {disease_free_name("R"): ZERO}


def _disease_free_start(model: CatalogueMap, T: Expr) -> dict[str, Expr]:
    """The host's start, with the infected counted as susceptible."""
    host, law = model.host, LAWS[model.recruitment]
    size = if_less(0, T, T, 0.9 * default_size(model))
    stays_positive = if_less(law.recruits(size) + model.survival * size, 0, 0, law.gentle)
    settles = if_less(0, host.equilibrium, (1 - host.unstable) * stays_positive, 0)
    return {disease_free_name("T"): if_equal(host.closed, 1, T, size), SETTLES: settles}
