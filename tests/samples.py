"""Models for tests: the papers' own, and random ones."""

from hypothesis import strategies as st

from tests import reference

BARRERA = {"parameters": {"recruits": 1, "death_rate": 0.1, "transmission": 1, "recovery_rate": 1}}
RICKER = {
    "recruitment": "ricker",
    "parameters": {
        "birth_rate": 15,
        "crowding": 1,
        "death_rate": 0.5,
        "transmission": 5,
        "recovery_rate": 0.1,
    },
}
LOGISTIC_MAP = {
    "recruitment": "logistic",
    "system": "demography",
    "parameters": {"birth_rate": 3, "capacity": 1, "survival_probability": 0},
}
BACKWARD = {
    "recruitment": "geometric",
    "incidence": "frequency",
    "escape": "linear",
    "system": "proportions",
    "parameters": {
        "birth_rate": 0.01,
        "survival_probability": 0.98,
        "transmission": 1,
        "prevalence_exponent": 1,
        "recovery_probability": 0.15,
    },
}


def typed(equations, parameters=None, **fields):
    return {"family": "equations", "equations": equations, "parameters": parameters or {}} | fields


def epidemic(equations, n="0.0005*S*I", **fields):
    """A typed model whose I gains the new infections `n`."""
    return (
        typed(equations, definitions={"n": n}, infected=["I"], new_infections={"I": "n"}) | fields
    )


def logistic(r):
    return typed({"x": "r*x*(1 - x)"}, {"r": r})


RETURNING = BARRERA | {"schedules": {"transmission": {"at": [0, 700], "values": [0, 1]}}}
"""Its disease underflows before it can spread again."""
HENON = typed({"x": "1 - a*x^2 + y", "y": "b*x"}, {"a": 1.4, "b": 0.3})
TYPED_RICKER = typed(
    {"S": "birth_rate*T*exp(-crowding*T) + s*S*G + s*(1 - k)*I", "I": "s*S*(1 - G) + s*k*I"},
    RICKER["parameters"],
    definitions={
        "T": "S + I",
        "s": "exp(-death_rate)",
        "k": "exp(-recovery_rate)",
        "G": "exp(-transmission*I)",
    },
    infected=["I"],
    new_infections={"I": "s*S*(1 - G)"},
)
CLOSED_SIR = typed(
    {"S": "S - beta*S*I/N", "I": "I + beta*S*I/N - gamma*I", "R": "R + gamma*I"},
    {"beta": 0.2, "gamma": 0.1},
    definitions={"N": "S + I + R"},
    infected=["I"],
    new_infections={"I": "beta*S*I/N"},
)


def codes(result):
    return [each.code for each in result.warnings]


LAWS = {
    "constant": {"recruits": (0.5, 3)},
    "geometric": {"birth_rate": (0.05, 1)},
    "logistic": {"birth_rate": (1, 1.9), "capacity": (1, 5)},
    "ricker": {"birth_rate": (1.1, 6), "crowding": (0.2, 2)},
    "beverton_holt": {"birth_rate": (1.1, 5), "crowding": (0.2, 2)},
    "smith_slatkin": {"birth_rate": (1.1, 3), "crowding": (0.2, 2), "competition": (0.5, 2.5)},
}


def changed(model, **parameters):
    """`model` with other values. None removes a parameter."""
    merged = model["parameters"] | parameters
    return model | {"parameters": {k: v for k, v in merged.items() if v is not None}}


def plane(rows, columns, **fields):
    """A sweep of the Ricker model over births and deaths, from equilibria to chaos."""
    axes = [
        {"parameter": "birth_rate", "start": 5, "stop": 170, "count": rows},
        {"parameter": "death_rate", "start": 0.2, "stop": 3, "count": columns},
    ]
    request = {"model": RICKER, "initial": {"S": 5, "I": 10}, "axes": axes}
    return request | {"measures": ["lyapunov"], "transient": 500, "steps": 500} | fields


@st.composite
def models(draw, systems=("full",), laws=tuple(LAWS), strains=(1, 2, 3), plain=False):
    """Any member of the family with a host that can live. `plain` means ρ = 0 and p = 0."""
    rng = draw(st.randoms(use_true_random=True))
    system = draw(st.sampled_from(systems))
    usable = [law for law in laws if not (system == "limiting" and law == "geometric")]
    shares = system == "proportions"
    law = "geometric" if shares else draw(st.sampled_from(usable))
    count = draw(st.sampled_from(strains))
    given = {name: rng.uniform(*span) for name, span in LAWS[law].items()}
    given[rng.choice(["death_rate", "survival_probability"])] = rng.uniform(0.1, 0.9)
    recovery = rng.choice(["recovery_rate", "recovery_probability"])
    deadly = not plain and system != "limiting" and draw(st.booleans())
    for suffix in [""] if count == 1 else [f"_{i + 1}" for i in range(count)]:
        given["transmission" + suffix] = 10 ** rng.uniform(-0.7, 1.2)
        given[recovery + suffix] = rng.uniform(0.05, 0.9)
        if deadly:
            given["disease_death_rate" + suffix] = rng.uniform(0, 1.5)
    if not plain and draw(st.booleans()):
        given["prevalence_exponent"] = rng.choice([0.5, 1, rng.uniform(0.3, 2)])
    return {
        "recruitment": law,
        "incidence": "frequency" if shares else rng.choice(["density", "frequency"]),
        "escape": draw(st.sampled_from(["poisson", "linear", "hyperbolic"])),
        "strains": count,
        "system": system,
        "parameters": given,
    }


SYSTEMS = ("full", "full", "demography", "limiting", "proportions")


def variables(model):
    names = reference.infected_names(model)
    return {"full": ["S", *names], "demography": ["T"]}.get(model.get("system", "full"), names)


def small_start(model):
    """A start well inside any random model's population."""
    return {name: 0.03 / (i + 1.3) for i, name in enumerate(variables(model))}
