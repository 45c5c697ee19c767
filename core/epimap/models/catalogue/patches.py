"""`sis_patches`: copies of one-strain `sis`, joined by dispersal after each local step."""

from dataclasses import replace
from functools import partial, reduce

from epimap.models.catalogue.family import CatalogueMap
from epimap.models.catalogue.parameters import PARAMETERS, split
from epimap.models.catalogue.population import default_size
from epimap.models.stages import Exit, Stage, expected
from epimap.models.structure.parts import Structure
from epimap.models.system import Start, System, disease_free_name, initial_name
from epimap.symbolic.expression import ZERO, Expr, minimum, substitute, symbol, total


def patch(model: CatalogueMap, number: int) -> tuple[CatalogueMap, dict[str, Expr]]:
    """One patch as a model of its own, and what that model's symbols are in the whole."""
    sources = set()
    for stem, parameter in PARAMETERS.items():
        either = [name for name, other in PARAMETERS.items() if other.rate == stem]
        if not parameter.rate and (name := model.source(number, stem, *either)):
            sources.add(name)
    symbols = {split(name)[0]: symbol(name) for name in sources}
    local = replace(model, family="sis", count=1, names=frozenset(symbols))
    return local, symbols | {name: symbol(f"{name}_{number}") for name in "SI"}


def patches_system(model: CatalogueMap) -> System:
    numbers = range(1, model.count + 1)
    exits: list[Exit] = []
    moves: list[Exit] = []
    arrivals, definitions = [], {}
    S, I = symbol("S"), symbol("I")
    for number in numbers:
        local, symbols = patch(model, number)
        own = {"S": f"S_{number}", "I": f"I_{number}"}
        stage = substitute(local.stage({"S": S, "I": I}, S + I), symbols)
        for each in stage.exits:
            shares = tuple((target and own[target], share) for target, share in each.shares)
            exits.append(Exit(own[each.source], each.stays, shares))
        arrivals.append((own["S"], stage.arrivals[0][1]))
        definitions[f"T_{number}"] = symbols["S"] + symbols["I"]
        for name in "SI" if model.count > 1 else "":
            leaves = symbols.get("dispersal", ZERO)
            spread = [(f"{name}_{k}", leaves / (model.count - 1)) for k in numbers if k != number]
            moves.append(Exit(own[name], 1 - leaves, tuple(spread)))

    state = {name: symbol(name) for name in model.compartments}
    infected = model.compartments[1::2]
    stages = (Stage(tuple(exits), tuple(arrivals)), Stage(tuple(moves)))
    step, new = expected(stages, state, infected)
    columns = {**state, "T": total(definitions.values())}
    recruits = [count for _, count in arrivals]
    extras = {"new_infections": total(new.values()), "recruitment": total(recruits)}
    local_step = expected(stages[:1], state, infected)[0]
    return System(
        step=step,
        columns=columns,
        outputs=columns | definitions | extras,
        start=partial(_start, model),
        definitions=definitions | {f"local_{name}": x for name, x in local_step.items()},
        structure=Structure({"I": infected}),
        new_infections=new,
        nonnegative=state,
        stages=stages,
        recruitment=reduce(minimum, recruits) if model.recruitment == "logistic" else None,
        closed_forms=model.closed_forms,
    )


def _start(model: CatalogueMap, start: Start) -> dict[str, Expr]:
    """By default each patch starts as it would alone."""
    state: dict[str, Expr] = {}
    for number in range(1, model.count + 1):
        local, symbols = patch(model, number)
        size = substitute(default_size(local), symbols)
        S, I = (
            symbol(initial_name(name)) if name in start.named else size * part * start.defaults
            for name, part in ((f"S_{number}", 0.9), (f"I_{number}", 0.01))
        )
        state |= {f"S_{number}": S, f"I_{number}": I}
        state[disease_free_name(f"S_{number}")] = S + I
    return state
