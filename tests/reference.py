"""The `sis` family in 40-digit arithmetic, straight from its formulas. It shares no code with
the product."""

from mpmath import mp

mp.dps = 40


def infected_names(model):
    count = model.get("strains", 1)
    return ["I"] if count == 1 else [f"I_{i}" for i in range(1, count + 1)]


def survival(model):
    given = model["parameters"]
    if "death_rate" in given:
        return mp.exp(-mp.mpf(given["death_rate"]))
    return mp.mpf(given["survival_probability"])


def strain(model, number):
    """α, k and ρ."""
    given = {name: mp.mpf(value) for name, value in model["parameters"].items()}

    def own(name):
        return given.get(f"{name}_{number}", given.get(name))

    if own("recovery_rate") is None:
        k = 1 - own("recovery_probability")
    else:
        k = mp.exp(-own("recovery_rate"))
    return own("transmission"), k, own("disease_death_rate") or 0


def recruits(model, T):
    given = {name: mp.mpf(value) for name, value in model["parameters"].items()}
    b, c = given.get("birth_rate"), given.get("crowding")
    return {
        "constant": lambda: given["recruits"],
        "geometric": lambda: b * T,
        "logistic": lambda: b * T * (1 - T / given["capacity"]),
        "ricker": lambda: b * T * mp.exp(-c * T),
        "beverton_holt": lambda: b * T / (1 + c * T),
        "smith_slatkin": lambda: b * T / (1 + (c * T) ** given["competition"]),
    }[model.get("recruitment", "constant")]()


def full_step(model, state):
    """From [S, I_1, …] to the next."""
    S, *I = map(mp.mpf, state)
    T, s = S + sum(I), survival(model)
    p = mp.mpf(model["parameters"].get("prevalence_exponent", 0))
    rates = [strain(model, number + 1) for number in range(len(I))]
    shares = [x / T if T else mp.mpf(0) for x in I]
    carriers = shares if model.get("incidence") == "frequency" else I
    φ = [α * x * y**p for (α, _, _), x, y in zip(rates, carriers, shares, strict=True)]
    Φ = sum(φ)
    caught = {"poisson": -mp.expm1(-Φ), "linear": min(Φ, 1), "hyperbolic": Φ / (1 + Φ)}
    caught = caught[model.get("escape", "poisson")]
    recovered = sum((1 - k) * x for (_, k, _), x in zip(rates, I, strict=True))
    return [
        recruits(model, T) + s * S * (1 - caught) + s * recovered,
        *(
            (s * S * caught * force / Φ if Φ else 0) + s * k * mp.exp(-ρ) * x
            for (_, k, ρ), force, x in zip(rates, φ, I, strict=True)
        ),
    ]


def host_equilibrium(model):
    """T*, by bisection; None where there is none."""

    def surplus(T):
        return recruits(model, T) - (1 - survival(model)) * T

    low, high = mp.mpf(10) ** -20, mp.mpf(10) ** 20
    if not surplus(low) > 0 > surplus(high):
        return None
    for _ in range(140):
        middle = mp.sqrt(low * high)
        low, high = (middle, high) if surplus(middle) > 0 else (low, middle)
    return low


def stepper(model):
    """The step of the model's own system, on a list of its variables."""
    system = model.get("system", "full")
    held = host_equilibrium(model) if system == "limiting" else 1

    def step(state):
        if system == "demography":
            return [recruits(model, state[0]) + survival(model) * state[0]]
        if system == "full":
            return full_step(model, state)
        after = full_step(model, [held - mp.fsum(state), *state])
        return after[1:] if system == "limiting" else [x / sum(after) for x in after[1:]]

    return step


def jacobian(model, state):
    """By one-sided differences, so that it also holds on the boundary I = 0."""
    with mp.workdps(120):
        step, h, state = stepper(model), mp.mpf(10) ** -60, [mp.mpf(x) for x in state]
        here = step(state)
        moved = [step([x + h * (i == j) for i, x in enumerate(state)]) for j in range(len(state))]
        return [[float((column[i] - here[i]) / h) for column in moved] for i in range(len(state))]


def R0(model, number=1):
    α, k, ρ = strain(model, number)
    s = survival(model)
    if model["parameters"].get("prevalence_exponent"):
        return mp.mpf(0)
    if model.get("recruitment") == "geometric":
        return s * α / (s + model["parameters"]["birth_rate"] - s * k * mp.exp(-ρ))
    contacts = 1 if model.get("incidence") == "frequency" else host_equilibrium(model)
    return s * α * contacts / (1 - s * k * mp.exp(-ρ))
