"""The values that a model's orbit starts from, and states as a reply shows them."""

from functools import lru_cache
from typing import Any

import numpy as np

from epimap.analysis.iteration.stepping import CLOCK_AT_START
from epimap.errors import Fault, RequestError
from epimap.kernels.tape import Array, Tape, Values
from epimap.models.model import Model
from epimap.models.system import EXISTS, Start, System


@lru_cache(maxsize=128)
def _start_tape(system: System, start: Start) -> Tape:
    return Tape(system.start(start))


def start_at(model: Model, varied: Values) -> dict[str, Any]:
    """The parameters and the state at step 0, with the inputs in `varied` replaced."""
    inputs = {**model.inputs, **varied}
    return {**inputs, **CLOCK_AT_START, **_start_tape(model.system, model.start)(inputs)}


def starting_values(model: Model) -> dict[str, Any]:
    values = start_at(model, {})
    if np.isnan(values.get(EXISTS, 0)):
        detail = (
            "The limiting system holds T at its positive equilibrium, and with these parameters "
            "the host has none. Use the full system."
        )
        raise RequestError([Fault("/model/system", detail)])
    return values


def stacked(values: Values, names: tuple[str, ...], count: int = 1) -> Array:
    """These values as a table of (point, name)."""
    table = np.empty((count, len(names)))
    for i, name in enumerate(names):
        table[:, i] = values[name]
    return table


def by_name(system: System, states: Array) -> dict[str, Any]:
    return dict(zip(system.variables, np.moveaxis(states, -1, 0), strict=True))


@lru_cache(maxsize=128)
def outputs_tape(system: System, names: tuple[str, ...]) -> Tape:
    return Tape({name: system.outputs[name] for name in names})


def state_of(system: System, values: Values) -> dict[str, float]:
    """One point as a reply shows it."""
    columns = outputs_tape(system, tuple(system.columns))(values)
    return {name: float(value) for name, value in columns.items()}


def columns_of(
    system: System, values: Values, states: Array, names: tuple[str, ...] = ()
) -> dict[str, Array]:
    """Each column, or each of `names`, at a stack of states."""
    tape = outputs_tape(system, names or tuple(system.columns))
    found = tape({**values, **by_name(system, states)})
    return {name: x + np.zeros(states.shape[:-1]) for name, x in found.items()}


def listed_states(columns: dict[str, Array]) -> list[dict[str, float]]:
    rows = np.column_stack(list(columns.values())).tolist()
    return [dict(zip(columns, row, strict=True)) for row in rows]
