"""Where a value goes along an axis.

matplotlib overflows near 1e308 and flattens what is near 1e-308, so it is given positions:
values in units of a power of ten, or their logarithms.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from epimap.symbolic.tape import Array

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def extremes(pieces: Iterable[NDArray[Any]]) -> tuple[float, float]:
    """The least and the greatest finite value; (inf, -inf) where there is none."""
    low, high = math.inf, -math.inf
    for piece in pieces:
        if (finite := piece[np.isfinite(piece)]).size:
            low, high = min(low, float(finite.min())), max(high, float(finite.max()))
    return low, high


def log_notes(pieces: Iterable[NDArray[Any]]) -> list[str]:
    hidden = any((piece <= 0).any() for piece in pieces)
    return ["The logarithmic axis cannot show values of 0 or less."] * hidden


@dataclass(frozen=True)
class Ruler:
    low: float
    high: float
    """The positions of the axis's ends."""
    power: int = 0
    log: bool = False

    @staticmethod
    def over(
        pieces: Iterable[NDArray[Any]], *, log: bool = False, resolution: float = 1e-9
    ) -> "Ruler":
        """One that just holds these values. A spread under `resolution` of their size is
        rounding, and is not magnified."""
        low, high = extremes(pieces)
        if low > high:
            return Ruler(0, 1)
        size = max(abs(low), abs(high))
        log, plain = log and low > 0, size == 0 or 1e-4 <= size < 1e6
        ruler = Ruler(0, 1, 0 if log or plain else math.floor(math.log10(size)), log)
        low, high = ruler.place([low, high]).tolist()
        if high - low <= resolution * (size := max(abs(low), abs(high), float(log))):
            low, high = low - (0.05 * size or 1), high + (0.05 * size or 1)
        return replace(ruler, low=low, high=high)

    @staticmethod
    def upright(pieces: Iterable[NDArray[Any]], *, log: bool) -> "Ruler":
        """For a vertical axis: `grounded`, or logarithmic over the values that are positive."""
        if log:
            return replace(Ruler.over((x[x > 0] for x in pieces), log=True), log=True)
        return Ruler.over(pieces).grounded()

    def grounded(self) -> "Ruler":
        """Down to 0 if that is near, so that a low value is not taken for none."""
        return replace(self, low=0) if 0 < self.low < self.high / 2 else self

    def padded(self, share: float = 0.04) -> "Ruler":
        margin = share * (self.high - self.low)
        return replace(self, low=self.low - margin, high=self.high + margin)

    def place(self, values: Any) -> Array:
        """Positions, with NaN for a value that is not finite."""
        values, half = np.asarray(values, float), self.power // 2
        placed = np.log10(values) if self.log else values / 10.0**half / 10.0 ** (self.power - half)
        return np.where(np.isfinite(placed), placed, np.nan)

    def value(self, positions: Any) -> Array:
        """The inverse of `place`, on a linear ruler."""
        positions, half = np.asarray(positions, float), self.power // 2
        return np.asarray(positions * 10.0**half * 10.0 ** (self.power - half))

    def cell(self, values: Any, count: int) -> NDArray[np.intp]:
        """In which of `count` equal cells each of these finite values lies."""
        share = (self.place(values) - self.low) / (self.high - self.low)
        return np.asarray(np.clip(share * count, 0, count - 1), np.intp)

    def centres(self, count: int) -> Array:
        return self.low + (np.arange(count) + 0.5) * ((self.high - self.low) / count)

    def titled(self, name: str) -> str:
        return f"{name} (×10{str(self.power).translate(_RAISED)})" if self.power else name

    def mark(self, panel: Axes, side: Literal["x", "y"], name: str | None = None) -> None:
        """Set one axis's range, ticks and label."""
        axis = panel.xaxis if side == "x" else panel.yaxis
        if self.log:
            axis.set_ticks(*self.log_ticks())
        (panel.set_xlim if side == "x" else panel.set_ylim)(self.low, self.high)
        if name is not None:
            axis.set_label_text(self.titled(name))

    def log_ticks(self) -> tuple[Any, list[str]]:
        span, first = self.high - self.low, math.floor(self.low)
        if span > 2.5:
            powers = MaxNLocator(7, integer=True).tick_values(self.low, self.high)
            if max(-self.low, self.high) < 5:
                return powers, [f"{10.0**x:g}" for x in powers]
            return powers, [f"10{str(round(x)).translate(_RAISED)}" for x in powers]
        if span > 0.8:
            leads = np.outer([1, 10, 100, 1000], [1, 2, 5]).ravel()
        else:
            ends = 10 ** (self.low - first), 10 ** (self.high - first)
            leads = np.asarray(MaxNLocator(5, steps=[1, 2, 5]).tick_values(*ends))
            leads = leads[leads > 0]
        if abs(first) < 5:
            return np.log10(leads) + first, [f"{x * 10.0**first:.14g}" for x in leads]
        unit = f"×10{str(first).translate(_RAISED)}"
        return np.log10(leads) + first, [f"{x:.14g}{unit}" for x in leads]
