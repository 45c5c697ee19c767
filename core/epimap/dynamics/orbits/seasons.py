"""Whether, and how often, a model's dependence on time repeats."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epimap.caches import remembered
from epimap.dynamics.orbits.start import starting_values
from epimap.dynamics.orbits.stepping import CLOCK_BACK, CLOCK_END, bare_steps
from epimap.errors import Fault, RequestError
from epimap.models.model import Model
from epimap.models.schedules import LONGEST_SEASON
from epimap.models.system import Start, System
from epimap.notices import Notice
from epimap.numerics.periodicity import least_period
from epimap.reading.wording import listed
from epimap.symbolic.expression import CLOCK, dependents, ordered
from epimap.symbolic.tape import Tape
from epimap.tolerances import NOISE


@dataclass(frozen=True)
class Season:
    """From the step `begins` on, the map is the same every `period` steps."""

    period: int | None = 1
    """None where it is not seen to repeat within `LONGEST_SEASON` steps."""
    begins: int = 0

    def joint_period(self, period: int) -> int:
        """The steps after which a cycle of this period and the season both repeat."""
        return math.lcm(period, self.period or 1)

    def clock(self, t: Any) -> dict[str, Any]:
        """A clock that shows the step `t`, and runs round one season once that has begun."""
        if self.period is None:
            return {CLOCK: t, CLOCK_END: np.inf, CLOCK_BACK: 0.0}
        first = -(-self.begins // self.period) * self.period
        t = np.minimum(t, first + t % self.period)
        return {CLOCK: t, CLOCK_END: first + self.period, CLOCK_BACK: self.period}


@remembered()
def _forcing(system: System, varied: frozenset[str], outputs: tuple[str, ...]) -> Tape:
    """The largest parts of the map that depend on time, but on no variable or varied parameter."""
    roots = [*system.step.values(), *(system.outputs[name] for name in outputs)]
    mixed = dependents(roots, {*system.variables, *varied})
    pure = dependents(roots, [CLOCK]) - mixed
    used = [*roots, *(arg for node in ordered(roots) if node in mixed for arg in node.args)]
    return Tape({str(i): node for i, node in enumerate(dict.fromkeys(used)) if node in pure})


def season_of(model: Model, varied: Collection[str] = (), outputs: tuple[str, ...] = ()) -> Season:
    """That of `model.system`, and of these `outputs`. A count's own use of t is no part of it.

    Found by looking, so that cos(2*pi*t/52) in a formula counts as much as a schedule does.
    """
    system = model.system
    if not (
        system.timed
        or (system.clocked and dependents((system.outputs[x] for x in outputs), [CLOCK]))
    ):
        return Season()
    tape, begins = _forcing(system, frozenset(varied), outputs), model.last_change
    steps = np.arange(2 * LONGEST_SEASON + 1) + float(begins)

    def forcing(t: Any) -> Any:
        return np.reshape(list(tape({**model.parameters, CLOCK: t}).values()), (-1, t.size))

    near = forcing(steps)
    with np.errstate(all="ignore"):
        slack = NOISE * np.abs(near).max(axis=1, initial=0)
        if (period := least_period(near.T, slack)) is None:
            return Season(None, begins)
        # A slow trend or a late change shows only from afar.
        far = forcing(steps[:period] + period * (2**24 // period))
        lasts = (1e3 * slack >= np.abs(far - near[:, :period]).T).all()
    return Season(period if lasts else None, begins)


def repeating_season(model: Model, varied: Collection[str] = ()) -> Season:
    """The season, for an analysis that means nothing without one."""
    season = season_of(model, varied)
    if season.period is None:
        detail = (
            f"The model depends on t in a way that does not repeat within {LONGEST_SEASON} steps, "
            "so it has no equilibria or cycles. Use /simulate or /attractor."
        )
        raise RequestError([Fault("/model", detail)])
    return season


def schedule_notices(model: Model) -> Iterator[Notice]:
    """For an answer about `model.in_the_end()`."""
    if ended := [name for name, schedule in model.schedules if schedule.at]:
        message = (
            f"The answer is for the long run, with {listed(ended)} at the schedule's last value."
        )
        yield Notice("scheduled", message, model.last_change)
    elif model.switches and model.last_change:
        message = (
            "The answer is for the long run, after the last of the conditions on t has changed."
        )
        yield Notice("scheduled", message, model.last_change)


def after_schedules(model: Model) -> Model:
    """`model.in_the_end()`, starting from the state that the schedules' changes lead to.

    The way there matters where the model ends up closed, or with several attractors.
    """
    final, system = model.in_the_end(), model.whole
    if not 0 < model.last_change * system.operations <= 10**9:
        return final
    period = season_of(final).period or 1
    steps = -(-model.last_change // period) * period
    values = bare_steps(system).run(starting_values(model), steps)
    state = {name: float(values[name][0]) for name in system.variables}
    positive = model.system.nonnegative
    if not all(abs(x) < np.inf and (x >= 0 or name not in positive) for name, x in state.items()):
        return final
    return replace(final, start=Start(tuple(sorted(state)), False), initial=state)
