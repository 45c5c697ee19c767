"""The inline functions against mpmath, and against C at the edges."""

import itertools
import math

import numpy as np
import pytest
from mpmath import mp

from epimap.kernels.recurrence import Recurrence
from epimap.symbolic.expression import apply, symbol

RNG = np.random.default_rng(1)
EDGES = [0.0, 5e-324, 2e-308, 1e-200, 0.5, 1.0, 2.0, 3.0, 709.78, 709.79, 745.13, 745.14, 1e16]
EDGES = [sign * x for x in [*EDGES, 1.7e308, math.inf] for sign in (1, -1) if x or sign > 0]
EDGES.append(math.nan)


def compiled(op, *args):
    names = "xy"[: len(args)]
    recurrence = Recurrence({"z": apply(op, *map(symbol, names))})
    return recurrence.run(dict(zip(names, map(np.array, args), strict=True)))["z"]


def worst_ulps(op, exact, *args):
    worst = 0
    with mp.workdps(40):
        for got, *point in zip(compiled(op, *args), *args, strict=True):
            want = exact(*map(mp.mpf, point))
            if math.isinf(float(want)):
                assert got == float(want)
            else:
                worst = max(worst, abs(mp.mpf(got) - want) / math.ulp(float(want)))
    return worst


@pytest.mark.parametrize("op", ["exp", "expm1"])
def test_exponentials_are_within_two_ulp_from_underflow_to_overflow(op):
    x = np.concatenate(
        [
            RNG.uniform(-760, 720, 3000),
            RNG.uniform(-746, -707, 500),
            RNG.uniform(709, 710, 500),
            RNG.uniform(-2, 2, 3000),
            RNG.uniform(35, 45, 300),
            10 ** RNG.uniform(-320, 0, 1000) * RNG.choice([-1, 1], 1000),
            (np.arange(-1074, 1024) + 0.5) * math.log(2),
        ]
    )
    assert worst_ulps(op, getattr(mp, op), x) <= 2


def test_log_is_within_an_ulp():
    near_one = 1 + 10 ** RNG.uniform(-16, -1, 500) * RNG.choice([-1, 1], 500)
    x = np.concatenate([10 ** RNG.uniform(-323, 308, 2000), RNG.uniform(0.5, 2, 3000), near_one])
    assert worst_ulps("log", mp.log, x) <= 1


@pytest.mark.parametrize("op", ["log1p", "tanh"])
def test_log1p_and_tanh_are_within_three_ulp(op):
    small = 10 ** RNG.uniform(-320, 0, 1000) * RNG.choice([-1, 1], 1000)
    x = np.concatenate([small, RNG.uniform(-1, 25, 2000), 10 ** RNG.uniform(0, 308, 300)])
    assert worst_ulps(op, getattr(mp, op), x) <= 3


def test_pow_is_within_two_ulp_even_for_huge_results():
    x = np.concatenate([10 ** RNG.uniform(-320, 308, 2000), RNG.uniform(0.5, 2, 3000)])
    assert worst_ulps("pow", mp.power, x, RNG.uniform(-750, 715, x.size) / np.log(x)) <= 2


@pytest.mark.parametrize("op", ["exp", "expm1", "log", "log1p", "tanh", "sqrt", "sin", "cos"])
def test_edges_follow_c(op):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(op, EDGES), getattr(np, op)(EDGES), rtol=5e-16)


@pytest.mark.parametrize(("op", "c"), [("pow", "power"), ("min", "minimum"), ("max", "maximum")])
def test_pairs_of_edges_follow_c(op, c):
    x, y = np.array(list(itertools.product(EDGES, EDGES))).T
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(op, x, y), getattr(np, c)(x, y), rtol=5e-16)
