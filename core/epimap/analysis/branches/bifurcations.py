"""Locating and naming the bifurcations between two points of a branch."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.polynomial import polynomial
from scipy.optimize import brentq

from epimap.analysis.branches.curve import Curve, Point
from epimap.analysis.iteration.jacobian import NEUTRAL

Kind = Literal["fold", "flip", "transcritical", "branch", "neimark_sacker", "border_collision"]


class _OffCurveError(Exception):
    pass


def crossings(curve: Curve, a: Point, b: Point) -> Iterator[tuple[Kind, Point]]:
    """Where multipliers cross the unit circle, in order.

    The kth largest modulus is continuous, whatever the multipliers do among themselves, so each
    change in the count outside the circle brackets a root.
    """
    # Tied strains keep a multiplier at 1, which would hide where another one passes it.
    neutral = min(int((np.abs(x.multipliers - 1) <= NEUTRAL / 2).sum()) for x in (a, b))
    before, after = a.signature[0], b.signature[0]
    ranks = range(before, after) if before < after else range(before - 1, after - 1, -1)
    for rank in ranks:
        point, multiplier = _located(curve, a, b, rank, neutral)
        if abs(abs(multiplier) - 1) > 1e-3:
            yield "border_collision", point
        elif abs(multiplier.imag) > 1e-6:
            yield "neimark_sacker", point
        elif multiplier.real < 0:
            yield "flip", point
        elif a.tangent[-1] * b.tangent[-1] < 0:
            yield "fold", point
        else:
            # Where two branches cross, the equations give no tangent.
            between = a.tangent + b.tangent
            yield "branch", replace(point, tangent=between / np.linalg.norm(between))


def _located(curve: Curve, a: Point, b: Point, rank: int, neutral: int) -> tuple[Point, complex]:
    chord = b.position - a.position
    seen = {0.0: a, 1.0: b}

    def multiplier(point: Point) -> complex:
        kept = np.sort(np.argsort(np.abs(point.multipliers - 1), kind="stable")[neutral:])
        return complex(point.multipliers[kept][min(rank, kept.size - 1)])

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

    try:
        if excess(0) * excess(1) < 0:
            brentq(excess, 0, 1, xtol=1e-14, disp=False)
    except _OffCurveError:
        pass
    share = min(seen, key=lambda share: abs(excess(share)))
    point = seen[share]
    inner = abs(multiplier(point) - 1) < 1e-3 and a.tangent[-1] * b.tangent[-1] > 0
    if inner and not _leaves_face(curve, point):
        # Where two branches cross Newton's method is singular, so interpolate from either side.
        shares = (share + np.array([-2, -1, 1, 2]) * 0.03).tolist()
        try:
            excesses = np.array([excess(x) for x in shares])
            if (np.diff(np.sign(np.diff(excesses))) == 0).all() and excesses[0] * excesses[3] < 0:
                positions = [seen[x].position for x in shares]
                fitted = polynomial.polyfit(excesses / np.abs(excesses).max(), positions, 3)[0]
                if abs(excess(share)) > 1e-13 or np.abs(fitted - point.position).max() > 1e-9:
                    point = replace(point, position=np.where(point.position == 0, 0, fitted))
        except _OffCurveError:
            pass
    return point, multiplier(point)


def _leaves_face(curve: Curve, point: Point) -> bool:
    """Whether a multiplier at 1 belongs to variables that the branch holds at 0."""
    block = point.monodromy[curve.held][:, curve.held]
    return bool(block.size and np.abs(np.linalg.eigvals(block) - 1).min() < 1e-6)


def offshoots(curve: Curve, point: Point, *, doubled: bool) -> list[tuple[Curve, Point]]:
    """First points of the branch that meets this one at a flip or a branch point, heading away."""
    values, vectors = np.linalg.eig(point.monodromy)
    gaps = np.abs(values + 1 if doubled else values - 1)
    # Conserved sums have multipliers at 1 too, so prefer a direction out of the face.
    gaps -= 1e-6 * (np.abs(vectors[curve.held]).max(axis=0, initial=0) > 1e-9)
    direction = np.append(vectors[:, gaps.argmin()].real, 0)
    direction[np.abs(direction) < 1e-12] = 0
    if len(sums := curve.diagram.sums * curve.units[:-1]):
        # The other branch has the same conserved sums, which the eigenvector need not keep.
        free = np.flatnonzero(~curve.held)
        direction[free] -= np.linalg.pinv(sums[:, free]) @ sums @ direction[:-1]
    if not doubled:
        direction -= (direction @ point.tangent) * point.tangent
    if not np.linalg.norm(direction) > 1e-9:
        return []
    direction /= np.linalg.norm(direction)

    found = []
    for sign in (1,) if doubled else (1, -1):
        for distance in 3e-3 * 0.2 ** np.arange(7):
            guess = point.position + sign * distance * direction
            state, value = curve.state(guess), curve.value(guess)
            other = Curve(curve.diagram, state, value, curve.lap * (2 if doubled else 1))
            if other.slides and not doubled:
                break
            normal = sign * direction * other.units / curve.units
            first = other.correct(other.position(state, value), normal)
            if first is not None and np.abs(first.multipliers - 1).min(initial=1) < 0.02:
                found.append((other, first))
                break
    return found
