"""Variables that are time in disguise, such as day' = day + 1."""

from collections.abc import Collection
from dataclasses import replace

from epimap.caches import remembered
from epimap.models.system import System
from epimap.symbolic.expression import CLOCK, Expr, substitute, symbol, symbols_in


@remembered()
def clocks_of(stated: System, scheduled: Collection[str]) -> dict[str, Expr]:
    """The variables that others read and that gain the same at every step, with that gain."""
    found = {}
    for name, x in stated.step.items():
        if x.op == "add" and symbol(name) in x.args and name not in stated.infected:
            gain = x.args[x.args[0] is symbol(name)]
            steady = {*symbols_in([gain])}.isdisjoint([*stated.step, *scheduled, CLOCK])
            if steady and name in symbols_in(y for k, y in stated.step.items() if k != name):
                found[name] = gain
    return found


@remembered()
def on_the_clock(stated: System, readings: tuple[tuple[str, float, Expr], ...]) -> System:
    """With these variables, each with its start and gain, read off the clock by the others.

    They are then counts, and what depends on them is a season or another change with time.
    """
    times = {name: start + gain * symbol(CLOCK) for name, start, gain in readings}
    step, new, stages, probabilities = substitute(
        (stated.step, stated.new_infections, stated.stages, stated.probabilities), times
    )
    step = {name: x if name in times else step[name] for name, x in stated.step.items()}
    return replace(
        stated, step=step, new_infections=new, stages=stages, probabilities=probabilities
    )
