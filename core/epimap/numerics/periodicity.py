"""The least period of a series."""

from typing import Any

import numpy as np

from epimap.checkpoints import checkpoint
from epimap.symbolic.tape import Array, Indexes

LONGEST_PERIOD = 4096


def least_period(series: Array, tolerance: Any, *, cyclic: bool = False) -> int | None:
    """The least shift, up to half its length, that leaves a (time, …) series as it is.

    A `cyclic` series is one whole turn, so its period divides its length, or is that length.
    """
    count, inner = len(series), tuple(range(1, series.ndim))

    def same(a: Array, b: Array) -> Any:
        return (np.abs(a - b) <= tolerance).all(axis=inner)

    periods, times = np.arange(1, count // 2 + 1), [0]
    periods = periods[count % periods == 0] if cyclic else periods
    while True:
        checkpoint()
        # A value that ruled out one period, such as a yearly pulse, rules out most of the others.
        for t in times:
            periods = periods[
                same(series[t + periods if 2 * t < count else t - periods], series[t])
            ]
        if not periods.size:
            return count if cyclic else None
        period, periods = int(periods[0]), periods[1:]
        repeats = same(series[period:], series[:-period])
        if repeats.all():
            return period
        times = [first := int(repeats.argmin()), first + period]


def least_divisors(cycles: Array, period: int, tolerance: Any) -> Indexes:
    """For (time, cycle, …): the least divisor of `period` after which each repeats, or 0."""
    found = np.zeros(cycles.shape[1], np.int64)
    for divisor in (d for d in range(period, 0, -1) if period % d == 0):
        checkpoint()
        same = np.abs(cycles - np.roll(cycles, divisor, axis=0)) <= tolerance
        found[same.all(axis=(0, *range(2, same.ndim)))] = divisor
    return found
