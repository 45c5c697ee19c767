"""Models made of random terms get an answer or a clear refusal, from every route."""

import os
import random
from contextlib import suppress

import pytest

import epimap
from epimap.forms import encode

TERMS = ["{x}", "0.5*{x}", "-{x}", "a*{x}*{y}", "{x}/({x} + {y})", "1", "a", "max(0, {x} - {y})"]
TERMS += ["min({x}, a)", "abs({x} - 1)", "sqrt({x})", "{x}^0.5*{y}", "1 - exp(-{x})*exp(-{y})"]
TERMS += ["log({x})", "{x}/{y}", "cos(2*pi*t/3)*{x}", "0*{x}", "n", "-n", "n", "1e300*{x}", "z*{y}"]


def nonsense(rng):
    names = ["S", "I", "R", "W"][: rng.randint(2, 4)]

    def formula(terms=TERMS):
        parts = rng.choices(terms, k=rng.randint(1, 3))
        return " + ".join(x.format(x=rng.choice(names), y=rng.choice(names)) for x in parts)

    infected = rng.sample(names, rng.choice([0, 1, 1, 1, 2]))
    model = {"definitions": {"n": "a*S*I"}, "parameters": {"a": 0.3, "z": 0}, "infected": infected}
    if rng.random() < 0.25:
        ends = [rng.sample([*names, None], 2) for _ in range(4)]
        moves = [{"from": a, "to": b, "rate" if a else "count": formula()} for a, b in ends]
        model |= {"family": "flows", "compartments": names, "stages": [moves]}
    else:
        own = {x: rng.choice(["", f"{x} + ", f"0.5*{x} + "]) + formula() for x in names}
        new = {x: "n" for x in infected if rng.random() < 0.5}
        own |= {x: f"{own[x]} + n" for x in new}
        model |= {"family": "equations", "equations": own, "new_infections": new}
    return {"model": model, "initial": {x: rng.choice([0, 0.1, 1, 50]) for x in names}}


@pytest.mark.parametrize("seed", range(int(os.environ.get("EXAMPLES", 12))))
def test_no_route_raises(seed):
    request = nonsense(random.Random(seed))
    axes = [{"parameter": "a", "values": [0, 0.3, 2]}]
    infected = ["R0", "invasion_exponent", "persists"]
    calls = [
        (epimap.validate, {}),
        (epimap.simulate, {"steps": 2000}),
        (epimap.thresholds, {}),
        (epimap.equilibria, {}),
        (epimap.cycles, {"period": 3}),
        (epimap.attractor, {}),
        (epimap.continuation, {"parameter": "a", "start": 0.1, "stop": 1}),
        (epimap.sweep, {"axes": axes, "measures": ["max", "lyapunov"]}),
        (epimap.sweep, {"axes": axes, "measures": ["basin", "period", "lyapunov"]}),
        *((epimap.sweep, {"axes": axes, "measures": [each]}) for each in infected),
    ]
    answered = 0
    for analysis, fields in calls:
        with suppress(epimap.RequestError):
            answered += b"warnings" in b"".join(encode(analysis(**request, **fields), "json"))
    assert answered >= 4
