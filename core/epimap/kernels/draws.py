"""The numba kernel that moves whole individuals at random, and its samplers.

Each run has its own stream of random numbers, xoshiro256++ (Blackman and Vigna 2021). Small means
are drawn by inversion, and large ones by transformed rejection (Hörmann 1993: BTRS and PTRS).
Neither approximates. They share a file because numba's cache notices changes in one file only.
"""

import math
from typing import Any

import numpy as np

from epimap.kernels.blocks import call
from epimap.kernels.jit import kernel
from epimap.models.stages import LEAST_SHARE, MOST_INDIVIDUALS, MOST_SHARES
from epimap.symbolic.tape import Array
from epimap.tolerances import NOISE

LEAVE, MOVE, ARRIVE, END_STAGE, DOSE, BINOMIAL, POISSON, REFRESH, ASSIGN = range(9)
"""The instructions of a step. Each is a row of (instruction, place, amount, rest, infects).

LEAVE begins a compartment's exits, and its amount is not 0 if their shares are invalid. MOVE sends
some of those who are left to a place, or to -1, at odds of amount to rest; DOSE sends that amount.
BINOMIAL and POISSON put a formula's draw in a place, and REFRESH works out the amounts again.
"""
FINE, INVALID_SHARES, UNDEFINED_ARRIVALS, TOO_MANY, INVALID_DRAW = range(5)
INFECTIONS = -1
"""In place of a row to record: how many were infected in the step."""

_LEAST_REJECTED_MEAN = 10.0
_HALF_LOG_2PI = math.log(2 * math.pi) / 2
_STIRLING_ERRORS = np.array(
    [math.lgamma(k + 1) - (k + 0.5) * math.log(k + 1) + k + 1 - _HALF_LOG_2PI for k in range(32)]
)
_u = np.uint64


def streams(seed: int, first: int, count: int) -> Any:
    """The generators' states for `count` runs, from run number `first`, as (run, word)."""

    def split_mix(counter: Any) -> Any:
        x = (counter ^ (counter >> _u(30))) * _u(0xBF58476D1CE4E5B9)
        x = (x ^ (x >> _u(27))) * _u(0x94D049BB133111EB)
        return x ^ (x >> _u(31))

    words = np.arange(4 * first + 1, 4 * (first + count) + 1, dtype=_u) * _u(0x9E3779B97F4A7C15)
    return split_mix(words + split_mix(np.array([seed], _u))).reshape(count, 4)


@kernel("f8(u8[:, ::1], i8)")
def uniform(states: Any, run: int) -> float:
    """Between 0 and 1, and neither."""
    a, b, c, d = states[run, 0], states[run, 1], states[run, 2], states[run, 3]
    bits = (((a + d) << _u(23)) | ((a + d) >> _u(41))) + a
    c, d = c ^ a, d ^ b
    states[run, 0], states[run, 1] = a ^ d, b ^ c
    states[run, 2], states[run, 3] = c ^ (b << _u(17)), (d << _u(45)) | (d >> _u(19))
    return (float(np.int64(bits >> _u(12))) + 0.5) * 2.0**-52


@kernel("f8(f8)")
def _stirling_error(k: float) -> float:
    """log k! less Stirling's (k + ½) log(k + 1) − (k + 1) + ½ log 2π."""
    if k < _STIRLING_ERRORS.size:
        return float(_STIRLING_ERRORS[int(k)])
    square = 1 / ((k + 1) * (k + 1))
    return (1 / 12 - (1 / 360 - (1 / 1260 - square / 1680) * square) * square) / (k + 1)


@kernel("f8(u8[:, ::1], i8, f8, f8)")
def binomial(states: Any, run: int, n: float, p: float) -> float:
    """For a chance `p` of at most a half."""
    odds = p / (1 - p)
    if n * p < _LEAST_REJECTED_MEAN:
        while True:
            u, k = uniform(states, run), 0.0
            if u < 1 - n * p:
                return k
            mass = math.exp(n * math.log1p(-p))
            while u > mass > 0:
                u, k = u - mass, k + 1
                mass *= odds * (n - k + 1) / k
            # Rounding can leave a little of u when all the mass is spent.
            if mass > 0:
                return k
    spread, mode = math.sqrt(n * p * (1 - p)), np.floor((n + 1) * p)
    b = 1.15 + 2.53 * spread
    a, centre = -0.0873 + 0.0248 * b + 0.01 * p, n * p - mode + 0.5
    while True:
        u, v = uniform(states, run) - 0.5, uniform(states, run)
        margin = 0.5 - abs(u)
        j = np.floor((2 * a / margin + b) * u + centre)
        k = float(mode + j)
        if k < 0 or k > n:
            continue
        if margin >= 0.07 and v <= 0.92 - 4.2 / b:
            return k
        # The log of k's chance over the mode's. No term outgrows j, so a huge n loses no digits.
        ratio = j * math.log(odds * (n - mode + 1) / (mode + 1))
        ratio -= (k + 0.5) * math.log1p(j / (mode + 1))
        ratio -= (n - k + 0.5) * math.log1p(-j / (n - mode + 1))
        ratio += _stirling_error(mode) + _stirling_error(n - mode)
        ratio -= _stirling_error(k) + _stirling_error(n - k)
        if math.log(v * (2.83 + 5.1 / b) * spread / (a / (margin * margin) + b)) <= ratio:
            return k


@kernel("f8(u8[:, ::1], i8, f8)")
def poisson(states: Any, run: int, mean: float) -> float:
    if mean < _LEAST_REJECTED_MEAN:
        while True:
            u, k, mass = uniform(states, run), 0.0, math.exp(-mean)
            while u > mass > 0:
                u, k = u - mass, k + 1
                mass *= mean / k
            if mass > 0:
                return k
    b, whole = 0.931 + 2.53 * math.sqrt(mean), np.floor(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(states, run) - 0.5, uniform(states, run)
        margin = 0.5 - abs(u)
        k = float(whole + np.floor((2 * a / margin + b) * u + (mean - whole + 0.43)))
        if margin >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return k
        if k < 0 or (margin < 0.013 and v > margin):
            continue
        excess = k - mean + 1
        chance = excess - k * math.log1p(excess / mean) - 0.5 * math.log(k + 1)
        chance -= _HALF_LOG_2PI + _stirling_error(k)
        if math.log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b)) <= chance:
            return k


@kernel("f8(u8[:, ::1], i8, f8, f8, f8)")
def _split(states: Any, run: int, n: float, go: float, stay: float) -> float:
    """How many of n go, at these odds."""
    fewer = binomial(states, run, n, min(go, stay) / (go + stay)) if min(go, stay) > 0 else 0.0
    return float(fewer if go <= stay else n - fewer)


@kernel("f8(u8[:, ::1], i8, i8, f8, f8)")
def _formula_draw(states: Any, run: int, kind: int, size: float, p: float) -> float:
    """-1 where its values allow none. No one is drawn from no one, whatever the chance."""
    if size == 0:
        return 0.0
    if not 0 < size <= MOST_INDIVIDUALS:
        return -1.0
    if kind == POISSON:
        return float(poisson(states, run, size))
    n = float(np.rint(size))
    if abs(size - n) > NOISE * n or not LEAST_SHARE < p < MOST_SHARES:
        return -1.0
    return float(_split(states, run, n, p, 1 - p))


@kernel("UniTuple(i8, 3)(i8, i8[:, ::1], f8[:, ::1], f8[:, ::1], u8[:, ::1], f8[::1], b1[::1])")
def _step(
    amounts: int,
    program: Any,
    block: Array,
    gains: Array,
    states: Any,
    infections: Array,
    negative: Any,
) -> tuple[int, int, int]:
    """Carry out `program` in the first lanes, one for each of `states`.

    Returns a fault, its instruction and its lane. The last row of `gains` is scratch space for
    those who have yet to choose an exit.
    """
    lanes, left, source = len(states), len(gains) - 1, 0
    for i in range(len(program)):
        what, place, amount, rest = program[i, 0], program[i, 1], program[i, 2], program[i, 3]
        if what == LEAVE:
            source = place
            for lane in range(lanes):
                gains[left, lane] = block[source, lane]
                # A formula need not make sense for an empty compartment, as with I/N at N = 0.
                if block[amount, lane] != 0 and block[source, lane] > 0:
                    return INVALID_SHARES, i, lane
        elif what == ARRIVE:
            for lane in range(lanes):
                mean = block[amount, lane]
                if not mean <= MOST_INDIVIDUALS:
                    return (TOO_MANY if mean > 0 else UNDEFINED_ARRIVALS), i, lane
                negative[0] |= mean < 0
                if mean > 0:
                    gains[place, lane] += poisson(states, lane, mean)
        elif what == END_STAGE:
            for row in range(left):
                for lane in range(lanes):
                    if gains[row, lane] > MOST_INDIVIDUALS - block[row, lane]:
                        return TOO_MANY, i, lane
                    block[row, lane] += gains[row, lane]
                    gains[row, lane] = 0
        elif what == REFRESH:
            call(amounts, np.int64(block.ctypes.data), lanes)
        elif what == ASSIGN:
            for lane in range(lanes):
                block[place, lane] = block[amount, lane]
        elif what in (BINOMIAL, POISSON):
            for lane in range(lanes):
                drawn = _formula_draw(states, lane, what, block[amount, lane], block[rest, lane])
                if drawn < 0:
                    return INVALID_DRAW, i, lane
                block[place, lane] = drawn
        else:
            for lane in range(lanes):
                n, go, stay = gains[left, lane], block[amount, lane], block[rest, lane]
                if n == 0 or go <= 0:
                    continue
                if what == DOSE:
                    # A part of a dose is a chance of one more.
                    moved = min(np.floor(go) + (uniform(states, lane) < go % 1), n)
                else:
                    moved = _split(states, lane, n, go, stay)
                gains[left, lane] -= moved
                gains[source, lane] -= moved
                if place >= 0:
                    gains[place, lane] += moved
                if program[i, 4]:
                    infections[lane] += moved
    return FINE, 0, 0


@kernel(
    "UniTuple(i8, 4)(i8, i8[:, ::1], f8[:, ::1], f8[:, ::1], u8[:, ::1], i8, i8, "
    "i8[::1], f8[:, :, :], b1[::1])"
)
def advance(
    amounts: int,
    program: Any,
    block: Array,
    counts: Array,
    states: Any,
    t: int,
    steps: int,
    recorded: Any,
    records: Array,
    negative: Any,
) -> tuple[int, int, int, int]:
    """Take each column of `counts`, a run, through `steps` steps from time `t`.

    `block` holds the compartments and then the clock in its first rows, and the function at
    `amounts` fills in the others. At each time that `records` has, as (row, time, run), it gets the
    rows `recorded`; so it may have one time more than `steps`. `negative` marks the steps at which
    arrivals were expected to be negative.

    Returns a fault with its instruction, lane and time, and leaves `block` as it then was.
    """
    (clock, runs), size, address = counts.shape, block.shape[1], np.int64(block.ctypes.data)
    gains, infections = np.zeros((clock + 1, size)), np.zeros(size)
    for first in range(0, runs, size):
        lanes = min(size, runs - first)
        own = states[first : first + lanes]
        for row in range(clock):
            for lane in range(lanes):
                block[row, lane] = counts[row, first + lane]
        for now in range(max(steps, records.shape[1])):
            for lane in range(lanes):
                block[clock, lane], infections[lane] = t + now, 0
            call(amounts, address, lanes)
            if now < steps:
                fault, i, lane = _step(
                    amounts, program, block, gains, own, infections, negative[now:]
                )
                if fault != FINE:
                    return fault, i, lane, t + now
            for i in range(recorded.size if now < records.shape[1] else 0):
                row = recorded[i]
                for lane in range(lanes):
                    shown = infections[lane] if row == INFECTIONS else block[row, lane]
                    records[i, now, first + lane] = shown
        for row in range(clock):
            for lane in range(lanes):
                counts[row, first + lane] = block[row, lane]
    return FINE, 0, 0, 0
