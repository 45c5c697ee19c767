"""The long-run analyses and typed models, over HTTP: `python -m benchmarks.analyses`."""

import json
import tempfile
import time
from pathlib import Path

from benchmarks.scaling import best_in_turns, seconds
from tests.expectations import answer, fits
from tests.samples import TYPED_RICKER, plane, typed
from tests.servers import Server

CASES = json.loads((Path(__file__).parents[1] / "tests/cases/dynamics.json").read_text("utf-8"))
SIRS = typed(
    {"S": "S - new + 0.02*R", "I": "I + new - g*I", "R": "0.98*R + g*I"},
    definitions={"new": "S*(1 - exp(-b*I/(S + I + R)))"},
    infected=["I"],
)


def many_strains(count):
    names = [f"I{i}" for i in range(count)]
    equations = {"S": f"20*b*N*exp(-N) + g*S*exp(-force) + g*({' + '.join(names)})/5"}
    for i, name in enumerate(names):
        equations[name] = f"g*S*(1 - exp(-force))*{2 + i / 9:.2f}*{name}/force + 0.8*g*{name}"
    force = " + ".join(f"{2 + i / 9:.2f}*{name}" for i, name in enumerate(names))
    return typed(
        equations, definitions={"N": " + ".join(equations), "force": force}, infected=names
    )


def first_sweep(model):
    axes = [{"parameter": name, "start": 0.1, "stop": 0.9, "count": 32} for name in "bg"]
    start, measures = dict.fromkeys(model["equations"], 0.1), ["final", "lyapunov", "period"]
    return {"model": model, "initial": start, "axes": axes, "measures": measures}


def warm_seconds(server, case):
    answer(server, case)
    began = time.perf_counter()
    reply = answer(server, case)
    took = time.perf_counter() - began
    assert fits(reply.json(), case["expect"]), case["name"]
    return took


def main():
    with tempfile.TemporaryDirectory() as home, Server(Path(home), threads=1) as server:
        times = sorted((warm_seconds(server, case), case["name"]) for case in CASES)
        print(
            f"{len(times)} worked cases, warm: median {times[len(times) // 2][0]:.2f} s,", end=" "
        )
        print(f"slowest {times[-1][0]:.2f} s ({times[-1][1]})")
        pair = [(server, plane(512, 512, **model)) for model in ({}, {"model": TYPED_RICKER})]
        catalogue, by_hand = best_in_turns(*pair, rounds=5)
        print(
            f"Ricker SIS typed as equations takes {by_hand / catalogue:.2f}× the catalogue's time"
        )
        for model in (SIRS, many_strains(30)):
            took = seconds(server, first_sweep(model))
            print(
                f"A new model of {len(model['equations'])} compartments, first sweep: {took:.1f} s"
            )


if __name__ == "__main__":
    main()
