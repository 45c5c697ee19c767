"""The compiled path against whole-grid numpy, on one core: `python -m benchmarks.kernels`.

Both compute the largest Lyapunov exponent over the Ricker SIS plane, and must agree.
"""

import os
import time

import numpy as np

import epimap
from epimap.analysis.request import ModelRequest
from epimap.dynamics.orbits.stepping import whole_tangent
from epimap.symbolic.tape import Tape
from tests.samples import RICKER, plane

SIDE, TRANSIENT, STEPS = 128, 500, 500


def numpy_path():
    """The kernels' own expressions, on the whole grid with numpy."""
    system = ModelRequest(model=RICKER).built.system
    b, μ = np.meshgrid(np.linspace(5, 170, SIDE), np.linspace(0.2, 3, SIDE), indexing="ij")
    values = RICKER["parameters"] | {"birth_rate": b, "death_rate": μ, "S": 5, "I": 10}
    tangent = whole_tangent(system)
    values |= tangent.blank
    for steps, counted in ((TRANSIENT, False), (STEPS, True)):
        tape = Tape(system.step | tangent.step(counted=counted))
        for _ in range(steps):
            values |= tape(values)
    return values[tangent.doublings] * np.log(2) / STEPS


def tuned_numpy():
    """Written by hand for speed: constants hoisted, terms shared, few renormalisations."""
    b, μ = np.meshgrid(np.linspace(5, 170, SIDE), np.linspace(0.2, 3, SIDE), indexing="ij")
    α, s = 5.0, np.exp(-μ)
    stays = s * np.exp(-0.1)
    recovers = s - stays
    S, I, dS, dI = (np.full(b.shape, x) for x in (5.0, 10.0, 0.8, 0.6))
    growth = np.zeros(b.shape)
    for step in range(TRANSIENT + STEPS):
        T = S + I
        per_head, caught = b * np.exp(-T), -s * np.expm1(-α * I)
        spared = s - caught
        infected = caught * dS + α * S * spared * dI
        dS = per_head * (1 - T) * (dS + dI) + s * dS - infected + recovers * dI
        dI = infected + stays * dI
        S, I = per_head * T + spared * S + recovers * I, caught * S + stays * I
        if step % 4 == 3:
            size = np.sqrt(dS * dS + dI * dI)
            dS, dI = dS / size, dI / size
            if step >= TRANSIENT:
                growth += np.log(size)
    return growth / STEPS


def compiled():
    return epimap.sweep(**plane(SIDE, SIDE)).measures["lyapunov"]


def main():
    os.environ["EPIMAP_THREADS"] = "1"
    best, means = {}, {}
    for _ in range(5):
        for method in (numpy_path, tuned_numpy, compiled):
            began = time.perf_counter()
            means[method] = method().mean()
            best[method] = min(best.get(method, np.inf), time.perf_counter() - began)
    for method, seconds in best.items():
        assert abs(means[compiled] - means[method]) < 1e-3
        nanoseconds = seconds / (SIDE**2 * (TRANSIENT + STEPS)) * 1e9
        print(f"{method.__name__:17} {nanoseconds:6.2f} ns a step, {seconds / best[compiled]:.1f}×")


if __name__ == "__main__":
    main()
