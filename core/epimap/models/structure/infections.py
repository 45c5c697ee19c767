"""New infections: those of the carriers that a model leaves out, and whether its own are sound."""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache

import numpy as np
from scipy.optimize import lsq_linear

from epimap.models.expression import ONE, ZERO, Expr, dependents, rebuilt, symbols_in, total
from epimap.models.structure.probes import DISTINCT, Probes, Samples, exceeds, unclamped
from epimap.models.system import System

_MOST_TERMS = 48


def _parts(x: Expr, moving: Collection[Expr] | None = None) -> list[Expr]:
    """The two terms of a sum, or of a multiple of one whose factor is not among `moving`."""
    a, b = (x.args[0], x.args[-1]) if x.args else (x, x)
    match x.op:
        case "add" | "sub":
            return [a, b if x.op == "add" else -b]
        case "neg":
            return [-part for part in _parts(a, moving)]
        case "mul" if (moving is None or a not in moving) and (inner := _parts(b, moving)):
            return [a * part for part in inner]
        case "mul" | "div" if moving is None or b not in moving:
            return [part * b if x.op == "mul" else part / b for part in _parts(a, moving)]
    return []


def _terms(x: Expr) -> list[Expr]:
    """x multiplied out, as far as that gives a few dozen terms."""
    done, waiting = list[Expr](), [x]
    while waiting and len(done) + len(waiting) < _MOST_TERMS:
        term = waiting.pop(0)
        parts = _parts(term) if _depth_allows(term) else []
        waiting += parts
        done += [term] * (not parts)
    return done + waiting


def _depth_allows(x: Expr) -> bool:
    """Whether the chain of products at the top of x is short enough to open by recursion."""
    level = [x]
    for _ in range(_MOST_TERMS):
        level = [arg for node in level if node.op in ("mul", "div", "neg") for arg in node.args]
        if not level or len(level) > _MOST_TERMS:
            break
    return not level


def completed(
    probes: Probes,
    step: Mapping[str, Expr],
    given: Mapping[str, Expr],
    carriers: Sequence[str],
    listed: Collection[str],
) -> dict[str, Expr]:
    """`given` for every carrier. In one that `infected` leaves out, or that is a lag, the terms
    that are multiples of given new infections are new infections too."""
    found = {name: given.get(name, ZERO) for name in carriers}
    stated = [x for x in given.values() if x is not ZERO]
    for name in (name for name in carriers if found[name] is ZERO):
        formula = unclamped(step[name])
        sources = [x for x in stated if not _is_multiple(probes, x, ONE, name)]
        if any(_is_multiple(probes, formula, x) for x in sources) and name not in symbols_in(
            [formula]
        ):
            found[name] = formula
        elif name not in listed:
            moving = dependents([formula], step)
            found[name] = total(_multiples(probes, formula, sources, moving))
    return found


def _multiples(
    probes: Probes, formula: Expr, sources: Sequence[Expr], moving: set[Expr]
) -> list[Expr]:
    found, waiting = [], [formula]
    for _ in range(_MOST_TERMS):
        if not waiting:
            break
        term = waiting.pop(0)
        if any(_is_multiple(probes, term, x) for x in sources):
            found.append(term)
        elif _depth_allows(term):
            moving |= dependents([term], probes.state)
            waiting += _parts(term, moving)
    return found


@np.errstate(all="ignore")
def _is_multiple(probes: Probes, a: Expr, b: Expr, times: str | None = None) -> bool:
    """Whether a is b, or b `times` a variable, by a positive factor that is free of the state."""
    ratios = []
    for state in (
        probes.state,
        {k: x * (0.3 + i % 7 / 11) for i, (k, x) in enumerate(probes.state.items())},
    ):
        top, bottom = probes([a, b], state)
        ratios.append(top / bottom / (state[times] if times else 1))
    one, other = np.array(ratios)[:, np.isfinite(ratios).all(axis=0)]
    # At a few probes either may be all rounding, as 1 − exp(−a)·exp(−b) is.
    return bool((one > 0).any() and (exceeds(one, other) | exceeds(other, one)).mean() < 0.25)


@lru_cache(maxsize=64)
def misstated(stated: System, samples: Samples, carriers: tuple[str, ...]) -> list[str]:
    """The compartments whose new infections are no part of their equations."""
    probes, given = Probes(stated, samples), (stated.new_infections or {}).items()
    return [name for name, new in given if not _is_part(probes, new, stated.step[name], carriers)]


@np.errstate(all="ignore")
def _is_part(probes: Probes, new: Expr, formula: Expr, carriers: Collection[str]) -> bool:
    """Whether `new` can be a part of `formula`.

    It is if it is made of the formula's terms, none taken more than once. In other algebra, it is
    unless what is left of the formula falls as there are more to infect.
    """
    formula, new = rebuilt((formula, new), unclamped)
    terms = _terms(formula)
    if new is ZERO or new is formula or new in terms or {*_terms(new)} <= {*terms}:
        return True
    table = probes.raw([new, *terms])
    table = table[:, np.isfinite(table).all(axis=0) & (table[0] != 0)]
    table = (table / np.abs(table).max(axis=0)).T
    if len(table) > 2 * len(terms):
        units = np.abs(table).max(axis=0)
        units[units == 0] = 1
        wanted, columns = table[:, 0] / units[0], table[:, 1:] / units[1:]
        for most in (units[1:] / units[0] * (1 + DISTINCT), np.inf):
            fit = lsq_linear(columns, wanted, (0, most), method="bvls", tol=1e-15)
            if np.abs(fit.fun).max() < DISTINCT:
                return most is not np.inf
    rare = {name: probes.state[name] * DISTINCT for name in carriers}
    hosts = dict.fromkeys(probes.state.keys() - {*carriers}, 0.0)
    (whole, part), (bare, none) = (probes([formula, new], rare | x) for x in ({}, hosts))
    falls = (bare - none) - (whole - part) > 1e-3 * part + DISTINCT * np.abs(whole)
    # At the smallest states that show any infection, no cap or saturation has set in.
    seen = np.flatnonzero(part > 1e3 * DISTINCT * np.abs(whole))
    smallest = seen[np.argsort(probes.scale[seen])][:9]
    return bool(2 * falls[smallest].sum() <= smallest.size)
