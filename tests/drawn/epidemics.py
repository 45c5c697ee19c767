"""Whole epidemic models, drawn from a seed, and unlike the catalogue.

One step moves individuals, lets a share `s` of them survive, and adds arrivals. Every formula is
in a form that loses no digits, so that a plain loop over it gives the truth.
"""

import random
from dataclasses import dataclass, field


@dataclass
class Move:
    source: str
    target: str | None
    probability: str
    infects: bool = False


@dataclass
class Epidemic:
    size: float
    features: list = field(default_factory=list)
    parameters: dict = field(default_factory=dict)
    definitions: dict = field(default_factory=dict)
    start: dict = field(default_factory=dict)
    survival: dict = field(default_factory=dict)
    moves: list = field(default_factory=list)
    arrivals: list = field(default_factory=list)
    strains: dict = field(default_factory=dict)
    """Each strain's carriers. It is named after its first."""
    people: list = field(default_factory=list)
    delay: int = 0
    """If not 0, the infected recover after just so many steps."""
    season: int = 1

    @property
    def carriers(self):
        return list(dict.fromkeys(x for names in self.strains.values() for x in names))

    def add(self, name, start=0.0, survival="s", person=True):
        self.start[name], self.survival[name] = start * self.size, survival
        self.people += [name] * person

    def given(self, name, value):
        self.parameters[name] = float(f"{value:.4g}")
        return name


def drawn(seed):
    rng = random.Random(seed)
    model = Epidemic(rng.choice([1, 100, 1000, 5e4, 1e6, 1e8]))
    host = rng.choice(["closed"] * 3 + ["constant"] * 3 + list(BIRTHS) + ["juveniles"])
    shape = rng.choice(["one"] * 7 + ["rivals", "mutant", "superinfection", "coinfection"])
    model.features += [host, shape]
    model.add("S", rng.uniform(0.5, 1))
    if rng.random() < 0.22:
        model.season = rng.choice([2, 7, 12, 52, 365])
        model.features.append(f"season {model.season}")
    model.given("mu", 0 if host == "closed" else rng.choice([0.003, 0.02, 0.1, 0.3]))
    model.definitions["s"] = "1 - mu"
    (_one_strain if shape == "one" else _two_strains)(model, rng, shape)
    _births(model, rng, host)
    model.definitions = {"N": " + ".join(model.people)} | model.definitions
    return model


BIRTHS = {
    "balanced": "mu*N",
    "beverton_holt": "mu*r*N/(1 + (r - 1)*N/K)",
    "ricker": "mu*N*exp(log(r)*(1 - N/K))",
    "hassell": "mu*r*N/(1 + (sqrt(r) - 1)*N/K)^2",
    "allee": "mu*N*(N/K)*2.6/(1 + 1.6*(N/K)^2)",
}


def _births(model, rng, host):
    if host == "closed":
        return
    model.given("K", model.size)
    model.given("r", rng.choice([1.5, 3, 8]) if host != "ricker" else 10 ** rng.uniform(0.3, 6))
    births = {"constant": "mu*K", "juveniles": BIRTHS["beverton_holt"], **BIRTHS}[host]
    if host == "juveniles":
        model.add("J", rng.uniform(0, 0.2), person=False)
        model.moves.append(Move("J", "S", model.given("grow", rng.uniform(0.5, 1))))
    if model.season > 1 and host != "balanced" and rng.random() < 0.3:
        births = f"({births})*(1 + 0.5*sin(2*pi*t/{model.season}))"
    model.arrivals.append(("J" if host == "juveniles" else "S", births))


def _chance(rng, force):
    """Ways to turn a force of infection into a probability."""
    return rng.choice(["-expm1(-({0}))", "({0})/(1 + {0})", "min(0.9, {0})", "tanh({0})"]).format(
        force
    )


def _transmission(model, rng, name, removal):
    R0 = rng.choice([rng.uniform(0.2, 0.95), rng.uniform(1.05, 2), rng.uniform(2, 8)])
    model.given(name, R0 * (removal + model.parameters["mu"]))
    if model.season == 1:
        return name
    return f"{name}*(1 + {rng.choice([0.1, 0.3, 0.9])}*cos(2*pi*t/{model.season}))"


def _one_strain(model, rng, _):
    course = rng.choice(["SIS", "SIR", "SIRS", "SEIR", "SEIRS", "SEIAR", "relapse", "delay"])
    route = rng.choice(["direct"] * 4 + ["reservoir", "vector"])
    model.features += [course, route]
    model.add("I", rng.choice([0.001, 0.01, 0.3]))
    carriers, infectious, recovery = ["I"], "I", rng.uniform(0.05, 0.5)
    immune = "S" if course == "SIS" or (course == "delay" and rng.random() < 0.5) else "R"
    if immune == "R":
        model.add("R", rng.choice([0, 0, 0.2]))
    if course.endswith("RS"):
        model.moves.append(Move("R", "S", model.given("w", rng.choice([0, 0.005, 0.05, 0.2]))))
    if course == "relapse":
        model.moves.append(Move("R", "I", model.given("back", rng.uniform(0.005, 0.05))))
        model.moves.append(Move("R", "S", model.given("w", rng.uniform(0.05, 0.2))))
        carriers.append("R")
    if course == "delay":
        model.delay = rng.choice([2, 3, 5])
        recovery = 1 / model.delay
    model.moves.append(Move("I", immune, model.given("g", recovery)))
    if course != "delay" and rng.random() < 0.25:
        model.features.append("deadly")
        model.moves.append(Move("I", None, model.given("d", rng.choice([0.002, 0.02, 0.1]))))
    if course.startswith("SE"):
        model.add("E", rng.choice([0, 0.01]))
        carriers.append("E")
        model.given("q", rng.uniform(0.1, 0.9))
        model.moves.append(Move("E", "I", "0.4*q" if course == "SEIAR" else "q"))
    if course == "SEIAR":
        model.add("A")
        carriers.append("A")
        model.moves += [Move("E", "A", "0.6*q"), Move("A", "R", "g")]
        infectious = "(1.6*I + 0.6*A)"

    size = rng.choice(["N", repr(float(model.size))])
    if route == "reservoir":
        model.add("W", rng.choice([0, 0.05]), model.given("keep", rng.uniform(0.3, 0.95)), False)
        model.arrivals.append(
            ("W", f"{model.given('shed', rng.choice([0.1, 3, 400]))}*{infectious}")
        )
        carriers.append("W")
        infectious = rng.choice(["", f"0.3*{infectious} + "]) + "W*(1 - keep)/shed"
    if route == "vector":
        model.add("U", 3, model.given("lives", rng.uniform(0.7, 0.95)), False)
        model.add("Y", rng.choice([0, 0.01]), "lives", False)
        model.arrivals.append(("U", f"(1 - lives)*{3.0 * model.size}"))
        model.moves.append(Move("U", "Y", _chance(rng, f"0.3*{infectious}/{size}"), infects=True))
        carriers.append("Y")
        infectious = "Y*(1 - lives)"
    share = f"({infectious})/{size}"
    contact = rng.choice(["{0}"] * 4 + ["{0}/(1 + 5*{0})", "{0}*(1 + 12*{0})", "{0}*exp(-3*{0})"])
    model.definitions["force"] = (
        f"{_transmission(model, rng, 'b', recovery)}*{contact.format(share)}"
    )
    first = "E" if "E" in carriers else "I"
    model.moves.append(Move("S", first, _chance(rng, "force"), infects=True))
    if course != "delay" and rng.random() < 0.2:
        model.features.append("vaccine")
        model.add("V", rng.choice([0, 0.1]))
        model.moves[-1].probability = f"(1 - v)*({model.moves[-1].probability})"
        model.moves.append(Move("S", "V", model.given("v", rng.choice([0.002, 0.02]))))
        if rng.random() < 0.6:
            model.moves.append(Move("V", "S", model.given("u", rng.choice([0.005, 0.05]))))
        if rng.random() < 0.4:
            model.moves.append(Move("V", first, f"0.2*({_chance(rng, 'force')})", infects=True))
    model.strains["I"] = carriers


def _two_strains(model, rng, shape):
    size, both = rng.choice(["N", repr(float(model.size))]), ["C"] * (shape == "coinfection")
    for i in "12":
        model.add(f"I{i}", rng.choice([0.001, 0.05]))
        model.strains[f"I{i}"] = [f"I{i}", *both]
        recovery = rng.uniform(0.05, 0.4)
        model.moves.append(Move(f"I{i}", "S", model.given(f"g{i}", recovery)))
        b = _transmission(model, rng, "b" if i == "1" else "b2", recovery)
        model.definitions[f"f{i}"] = f"{b}*({' + '.join(model.strains[f'I{i}'])})/{size}"
        model.moves.append(Move("S", f"I{i}", f"f{i}/(1 + f1 + f2)", infects=True))
    if shape == "mutant":
        model.moves.append(Move("I1", "I2", model.given("m", rng.choice([1e-5, 1e-3, 0.05]))))
    if shape == "superinfection":
        model.moves.append(Move("I1", "I2", "0.5*f2/(1 + f2)"))
    if both:
        model.add("C")
        model.moves += [Move("I1", "C", "0.5*f2/(1 + f2)"), Move("I2", "C", "0.5*f1/(1 + f1)")]
        model.moves += [Move("C", "I1", "g2"), Move("C", "I2", "g1")]
