"""Rt of drawn epidemics, however they are typed, against matrices built from their moves."""

import math

import numpy as np
import pytest

import epimap
from tests.drawn.epidemics import drawn
from tests.drawn.retyping import retyped

RARE = 1e-30


def by_hand(epidemic, new_in, state, t):
    """A trace of each carrier in turn takes one step, while N stays what it is."""
    state = {name: state[name] for name in epidemic.start}
    held = vars(math) | epidemic.parameters | {"t": t, "N": sum(state[x] for x in epidemic.people)}

    def column(carrier):
        x = held | state | dict.fromkeys(epidemic.carriers, 0.0) | {carrier: RARE}

        def value(text):
            return eval(text.replace("^", "**"), x)

        for name, text in epidemic.definitions.items():
            x[name] = x["N"] if name == "N" else value(text)
        new, rest = dict.fromkeys([*state, None], 0.0), {k: x[k] for k in state} | {None: 0.0}
        for move in epidemic.moves:
            moved = x[move.source] * value(move.probability)
            rest[move.source] -= moved
            (new if move.infects and move.target in new_in else rest)[move.target] += moved
        new, rest = ({k: y[k] * value(epidemic.survival[k]) for k in state} for y in (new, rest))
        for name, count in epidemic.arrivals:
            rest[name] += value(count)
        return new, rest

    radii = []
    for names in epidemic.strains.values():
        columns = [column(name) for name in names]
        F, V = (np.array([[c[i][k] / RARE for c in columns] for k in names]) for i in (0, 1))
        radii.append(np.abs(np.linalg.eigvals(F @ np.linalg.inv(np.eye(len(names)) - V))).max())
    return max(radii)


@pytest.mark.parametrize("seed", [x for x in range(40) if not drawn(x).delay])
def test_Rt_along_a_drawn_outbreak(seed):
    typed = retyped(epidemic := drawn(seed), seed)
    outputs = [*typed.names.values(), "Rt"]
    found = epimap.simulate(**typed.request, steps=24, every=6, outputs=outputs)
    states = ({k: float(x[i]) for k, x in found.series.items()} for i in range(5))
    expected = [
        by_hand(epidemic, typed.new_in, typed.plain(x), 6 * i) for i, x in enumerate(states)
    ]
    assert found.series["Rt"] == pytest.approx(expected, rel=1e-7)
    assert "susceptible_not_found" not in [x.code for x in found.warnings]
