"""One epidemic as different people would type it."""

import random
import re
from dataclasses import dataclass

NAME = re.compile(r"(?<![\w.])[A-Za-z]\w*")


@dataclass
class Typed:
    model: dict
    initial: dict
    names: dict
    """What each of the epidemic's variables is called here."""
    units: dict
    """And how many individuals one of it is."""
    new_in: set
    """The carriers whose gains by infection count as new."""
    features: list

    @property
    def request(self):
        return {"model": self.model, "initial": self.initial}

    def plain(self, state):
        """A reply's state in the epidemic's own terms."""
        values = {k: state[name] for k, name in self.names.items()}
        return {k: None if x is None else x * self.units.get(k, 1) for k, x in values.items()}


def retyped(epidemic, seed):
    rng = random.Random(f"retyping {seed}")
    features = [x for x in CHANGES if rng.random() < 0.3]
    if epidemic.delay or "units" in features:
        features = [x for x in features if x != "flows"]
    listed = [x for x in epidemic.carriers if x in epidemic.strains or "left out" not in features]
    definitions, start = dict(epidemic.definitions), dict(epidemic.start)
    new_in = {move.target for move in epidemic.moves if move.infects}
    if "flows" in features:
        model = _flows(epidemic, rng, features, start)
    else:
        # Whoever lists I alone says what enters it, and leaves a vector's infections out.
        stated = new_in if "left out" not in features else new_in - {"Y"}
        model = _equations(epidemic, rng, features, definitions, start, stated)
        listed += [x for x in stated if x not in listed]
        new_in = stated | ({"day0"} if epidemic.delay else set())
    model |= {"definitions": definitions, "infected": listed}
    names, units = {name: name for name in start}, {}
    if "units" in features:
        together = rng.choice([1, epidemic.size, 1000])
        units = {
            x: together
            if x in epidemic.people or x.startswith("lag")
            else rng.choice([1, 1e-3, 1e4])
            for x in start
        }
        model = _in_units(model, units)
    if "names" in features:
        names = {name: f"{rng.choice('xzkhp')}_{i}" for i, name in enumerate(start)}
    parameters = dict(epidemic.parameters)
    if "numbers" in features:
        parameters = {"b": parameters["b"]}
        numbers = {k: repr(x) for k, x in epidemic.parameters.items() if k != "b"}
        model = _rewritten(model, numbers)
    model = _rewritten(model, names) | {"parameters": parameters}
    if "order" in features:
        model = _shuffled(model, rng)
    initial = {names[k]: x / units.get(k, 1) for k, x in start.items()}
    return Typed(model, initial, names, units, new_in, features)


CHANGES = ["flows", "counts", "floors", "algebra", "left out", "units", "names", "numbers", "order"]


def _careless(rng, probability):
    """The same probability, in algebra that cancels."""
    if match := re.fullmatch(r"-expm1\(-\((.*)\)\)", probability):
        forms = ["1 - exp(-({0}))", "1 - exp(-0.3*({0}))*exp(-0.7*({0}))", "1 - 1/exp({0})"]
        return rng.choice([*forms, "1 - exp(-1)^({0})"]).format(match[1])
    if match := re.fullmatch(r"\((.*)\)/\(1 \+ \1\)", probability):
        return f"1 - 1/(1 + {match[1]})"
    if match := re.fullmatch(r"min\(0.9, (.*)\)", probability):
        return rng.choice(["1 - max(0.1, 1 - {0})", "(0.9 + {0} - abs(0.9 - {0}))/2"]).format(
            match[1]
        )
    return probability


def _flows(epidemic, rng, features, start):
    def said(probability):
        return _careless(rng, probability) if "algebra" in features else probability

    moves = [
        {"from": x.source, "to": x.target, "probability": said(x.probability)}
        for x in epidemic.moves
    ]
    grave = "Dead" if "counts" in features else None
    ends = [
        {"from": name, "to": grave if name in epidemic.people else None, "probability": f"1 - {s}"}
        for name, s in epidemic.survival.items()
    ]
    ends += [{"to": name, "count": count} for name, count in epidemic.arrivals]
    if grave:
        start |= {grave: 0.0, "Days": 0.0}
        ends.append({"to": "Days", "count": epidemic.carriers[0]})
    return {"family": "flows", "compartments": list(start), "stages": [moves, ends]}


def _equations(epidemic, rng, features, definitions, start, stated):
    terms, new = {name: [f"+ {name}"] for name in start}, {name: [] for name in stated}
    for i, move in enumerate(epidemic.moves):
        chance = _careless(rng, move.probability) if "algebra" in features else move.probability
        amount = f"{move.source}*({chance})"
        if epidemic.delay and move.source == "I":
            amount = f"lag{epidemic.delay}"
        elif move.infects:
            definitions[f"n{i}"], amount = amount, f"n{i}"
        terms[move.source].append(f"- {amount}")
        if move.target:
            terms[move.target].append(f"+ {amount}")
        if move.infects and move.target in stated:
            new[move.target].append(f"{epidemic.survival[move.target]}*{amount}")
    equations = {}
    for name, parts in terms.items():
        s, born = epidemic.survival[name], [f" + {n}" for k, n in epidemic.arrivals if k == name]
        spread = " ".join(f"{x[0]} {s}*{x[2:]}" for x in parts)
        equations[name] = rng.choice([spread, f"{s}*({' '.join(parts)})"]) + "".join(born)
    for k in range(1, epidemic.delay + 1):
        equations[f"lag{k}"] = " + ".join(new["I"]) if k == 1 else f"s*lag{k - 1}"
        start[f"lag{k}"] = start["I"] / epidemic.delay
    if "floors" in features:
        equations = {name: f"max(0, {text})" for name, text in equations.items()}
    cases, infected = (
        " + ".join(x for each in new.values() for x in sorted(each)),
        epidemic.carriers[0],
    )
    records = {
        "Cases": f"Cases + {cases}",
        "Clock": "Clock + 1",
        "Cost": f"Cost + 30*{infected}*exp(-0.001*t)",
        "Peak": f"max(Peak, {infected})",
        "Today": cases,
    }
    for name in rng.sample(list(records), 2) if "counts" in features else ():
        equations[name], start[name] = records[name], 0.0
    infections = {name: " + ".join(each) for name, each in new.items()}
    return {"family": "equations", "equations": equations, "new_infections": infections}


def _in_units(model, units):
    scaled = {name: f"({unit!r}*{name})" for name, unit in units.items() if unit != 1}
    found = dict(model)
    for key in ("equations", "new_infections", "definitions"):
        texts = {name: _rewritten(text, scaled) for name, text in model[key].items()}
        found[key] = {k: f"({x})/{units[k]!r}" if k in scaled else x for k, x in texts.items()}
    return found


def _rewritten(tree, names):
    """With each of these names replaced, wherever it stands."""
    if isinstance(tree, str):
        return NAME.sub(lambda word: names.get(word[0], word[0]), tree)
    if isinstance(tree, dict):
        return {_rewritten(key, names): _rewritten(x, names) for key, x in tree.items()}
    return [_rewritten(x, names) for x in tree] if isinstance(tree, list) else tree


def _shuffled(model, rng):
    def mixed(items):
        return rng.sample(list(items), len(items))

    found = model | {"infected": mixed(model["infected"])}
    if "equations" in model:
        return found | {"equations": dict(mixed(model["equations"].items()))}
    stages = [mixed(stage) for stage in model["stages"]]
    return found | {"compartments": mixed(model["compartments"]), "stages": stages}
