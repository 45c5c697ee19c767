"""Locating and naming the bifurcations between two points of a branch."""

from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray
from scipy.optimize import bisect, brentq, linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from epimap.analysis.continuation.curve import Curve, Point
from epimap.symbolic.tape import Mask
from epimap.tolerances import BLUR, CANCELLED, NEUTRAL, NOISE, ROUNDING, SAME, SMALL

BifurcationKind = Literal[
    "fold", "flip", "transcritical", "branch", "neimark_sacker", "border_collision"
]
Spectrum = NDArray[np.complex128]

_REAL = 1e-6
"""A double eigenvalue that is real can come out with an imaginary part up to about this."""
_NEIGHBOURS = 0.5
"""More than two multipliers can move towards each other in one step along a branch."""
PAST_KINK = 1e-7
"""A step that is sure to leave a kink, and too short to reach anything else."""
_LOCATED = 1e-14
"""The share of a step to which a bifurcation is placed."""
_OFFSHOOT = 3e-3
"""The longest first step onto another branch."""


class _OffCurveError(Exception):
    pass


def crossings(curve: Curve, a: Point, b: Point) -> list[tuple[BifurcationKind, Point]]:
    """Where multipliers cross the unit circle, in order.

    Each group of neighbouring multipliers is taken by itself, so that one going out does not hide
    another coming in. A group's kth largest modulus is continuous, whatever its members do among
    themselves, so each change in its count outside the circle brackets a root.
    """
    found: list[tuple[BifurcationKind, Point]] = []
    for group in _groups(a, b):
        before, after = (int(_outside(_following(a, x)[group]).sum()) for x in (a, b))
        for rank in range(min(before, after), max(before, after)):
            point, multiplier, crosses = _located(curve, a, b, group, rank)
            turns = a.tangent[-1] * b.tangent[-1] < 0
            if not (crosses or turns or abs(multiplier + 1) < SMALL):
                # It was on the circle, to within rounding, and has only drifted off.
                continue
            if abs(abs(multiplier) - 1) > SMALL:
                found += [("border_collision", point)] * switches(curve, a, b)
            elif abs(multiplier.imag) > _REAL:
                # A pair that crosses at 1 itself does so at a branch point.
                found += [("neimark_sacker", point)] * (abs(multiplier - 1) > BLUR)
            elif multiplier.real < 0:
                found.append(("flip", point))
            elif turns and not a.transverse[group].all():
                found.append(("fold", point))
            else:
                # Where two branches cross, the equations give no tangent.
                between = a.tangent + b.tangent
                found.append(("branch", replace(point, tangent=between / np.linalg.norm(between))))
    return sorted(found, key=lambda event: float(event[1].position @ (b.position - a.position)))


def switches(curve: Curve, a: Point, b: Point) -> bool:
    """Whether a kink lies between the points. A multiplier jumps at a pole too."""
    # A little further out, since either point may be on the kink itself.
    before, after = a.position - PAST_KINK * a.tangent, b.position + PAST_KINK * b.tangent
    return bool((curve.pieces(before) != curve.pieces(after)).any())


def _outside(multipliers: Spectrum) -> Mask:
    return np.abs(multipliers) > 1 + NEUTRAL / 2


def _folded(point: Point) -> Spectrum:
    """The multipliers as places to compare: with conjugates alike, the large ones drawn in, and
    the transverse ones far from the others."""
    values = point.multipliers / np.maximum(np.abs(point.multipliers) / 2, 1)
    return np.asarray(values.real + 1j * np.abs(values.imag) + 10 * point.transverse)


def _following(a: Point, other: Point) -> Spectrum:
    """The multipliers of a point near `a`, in the order of those of `a`."""
    distances = np.abs(_folded(a)[:, None] - _folded(other)) ** 2
    return np.asarray(other.multipliers[linear_sum_assignment(distances)[1]])


def _groups(a: Point, b: Point) -> list[Mask]:
    """The multipliers of `a`, grouped with any that they could be mistaken for on the way to b."""
    if (_outside(a.multipliers) == _outside(_following(a, b))).all():
        return []
    near = np.abs(_folded(a)[:, None] - _folded(a)) < _NEIGHBOURS
    count, labels = connected_components(near)
    return [labels == i for i in range(count)]


def _located(
    curve: Curve, a: Point, b: Point, group: Mask, rank: int
) -> tuple[Point, complex, bool]:
    """The point, its multiplier, and whether that comes from inside the circle."""
    chord = b.position - a.position
    seen = {0.0: a, 1.0: b}
    # Tied strains keep a multiplier at 1, which would hide where another one passes it.
    neutral = min(int((np.abs(_following(a, x)[group] - 1) <= NEUTRAL / 2).sum()) for x in (a, b))

    def multiplier(point: Point) -> complex:
        values = _following(a, point)[group]
        kept = values[np.argsort(np.abs(values - 1), kind="stable")[neutral:]]
        return complex(kept[np.argsort(-np.abs(kept), kind="stable")][min(rank, kept.size - 1)])

    def excess(share: float) -> float:
        if share not in seen:
            # Hermite's cubic, which stays near this branch where another one crosses it.
            bend = (1 - share) * (a.tangent * np.linalg.norm(chord) - chord)
            bend -= share * (b.tangent * np.linalg.norm(chord) - chord)
            point = curve.correct(a.position + share * (chord + (1 - share) * bend), chord)
            if point is None:
                raise _OffCurveError
            seen[share] = point
        return abs(multiplier(seen[share])) - 1

    if min(abs(excess(0)), abs(excess(1))) <= NEUTRAL / 2:
        # In a map that keeps area a pair lies on the circle, and leaves it only where it turns
        # real. So the place to find is where the multiplier is first off the circle.
        with suppress(_OffCurveError):
            bisect(lambda x: excess(x) - NEUTRAL / 2, 0, 1, xtol=_LOCATED, disp=False)
        point = seen[min((x for x in seen if excess(x) > NEUTRAL / 2), key=excess)]
        return point, multiplier(point), False
    with suppress(_OffCurveError):
        if excess(0) * excess(1) < 0:
            brentq(excess, 0, 1, xtol=_LOCATED, disp=False)
    share = min(seen, key=lambda share: abs(excess(share)))
    point = seen[share]
    inner = abs(multiplier(point) - 1) < SMALL and a.tangent[-1] * b.tangent[-1] > 0
    if inner and not _leaves_face(curve, point):
        # Where two branches cross Newton's method is singular, so interpolate from either side.
        shares = (share + np.array([-2, -1, 1, 2]) * 0.03).tolist()
        try:
            excesses = np.array([excess(x) for x in shares])
            if (np.diff(np.sign(np.diff(excesses))) == 0).all() and excesses[0] * excesses[3] < 0:
                positions = [seen[x].position for x in shares]
                fitted = polynomial.polyfit(excesses / np.abs(excesses).max(), positions, 3)[0]
                if abs(excess(share)) > ROUNDING or np.abs(fitted - point.position).max() > NOISE:
                    point = replace(point, position=np.where(point.position == 0, 0, fitted))
        except _OffCurveError:
            pass
    return point, multiplier(point), True


def _leaves_face(curve: Curve, point: Point) -> bool:
    """Whether a multiplier at 1 belongs to variables that the branch holds at 0."""
    block = point.monodromy[curve.held][:, curve.held]
    return bool(block.size and np.abs(np.linalg.eigvals(block) - 1).min() < SAME)


def offshoots(curve: Curve, point: Point, *, doubled: bool) -> list[tuple[Curve, Point]]:
    """First points of the branch that meets this one at a flip or a branch point, heading away."""
    values, vectors = np.linalg.eig(point.monodromy)
    gaps = np.abs(values + 1 if doubled else values - 1)
    # Conserved sums have multipliers at 1 too, so prefer a direction out of the face.
    gaps -= SAME * (np.abs(vectors[curve.held]).max(axis=0, initial=0) > NOISE)
    direction = np.append(vectors[:, gaps.argmin()].real, 0)
    direction[np.abs(direction) < CANCELLED] = 0
    if len(sums := curve.diagram.sums * curve.units[:-1]):
        # The other branch has the same conserved sums, which the eigenvector need not keep.
        free = np.flatnonzero(~curve.held)
        direction[free] -= np.linalg.pinv(sums[:, free]) @ sums @ direction[:-1]
    if not doubled:
        direction -= (direction @ point.tangent) * point.tangent
    if not np.linalg.norm(direction) > NOISE:
        return []
    direction /= np.linalg.norm(direction)

    found = []
    for sign in (1,) if doubled else (1, -1):
        for distance in _OFFSHOOT * 0.2 ** np.arange(7):
            guess = point.position + sign * distance * direction
            state, value = curve.state(guess), curve.value(guess)
            other = Curve(curve.diagram, state, value, curve.period * (2 if doubled else 1))
            if other.slides and not doubled:
                break
            normal = sign * direction * other.units / curve.units
            first = other.correct(other.position(state, value), normal)
            if first is not None and np.abs(first.multipliers - 1).min(initial=1) < 0.02:
                found.append((other, first))
                break
    return found
