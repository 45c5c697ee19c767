"""The values that a model's orbit starts from, and states as a reply shows them."""

from typing import Any

import numpy as np

from epimap.caches import remembered
from epimap.dynamics.orbits.stepping import CLOCK_AT_START
from epimap.errors import Fault, RequestError
from epimap.models.model import Model
from epimap.models.structure.probes import MOST_SAMPLES
from epimap.models.system import EXISTS, Start, System, offset_name
from epimap.notices import Notice, finite
from epimap.symbolic.tape import Array, Tape, Values

State = dict[str, float | None]
"""Each column's value. A count that still grows has none."""


@remembered()
def _start_tape(system: System, start: Start) -> Tape:
    return Tape(system.start(start))


def start_at(model: Model, varied: Values) -> dict[str, Any]:
    """The parameters and the state at step 0, with the inputs in `varied` replaced."""
    inputs = {**model.inputs, **varied}
    return {**inputs, **CLOCK_AT_START, **_start_tape(model.whole, model.start)(inputs)}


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


@remembered()
def outputs_tape(system: System, names: tuple[str, ...]) -> Tape:
    return Tape({name: system.outputs[name] for name in names})


def without_offsets(system: System, values: Values) -> dict[str, Any]:
    """As if a delay's lags held all its infected, so that all recover and the disease can end."""
    return {**values, **dict.fromkeys(map(offset_name, system.infected), 0.0)}


def start_notices(model: Model) -> list[Notice]:
    """For an answer that depends on the start."""
    if model.has_default_start or model.start.named:
        return []
    example = f'{{"{model.stated.variables[0]}": 100}}'
    message = f'No "initial" was sent, so every compartment starts at 0. Send one, as in {example}.'
    return [Notice("no_initial", message)]


def total_notices(model: Model) -> list[Notice]:
    """For an answer that depends on the start only through the sums that are conserved."""
    structure = model.system.structure
    notices = start_notices(model) if structure.closed or structure.conserved else []
    delayed = [x for x in structure.carriers if offset_name(x) in model.system.parameters]
    varied = {name: np.resize(values, MOST_SAMPLES) for name, values in model.varied}
    start = start_at(model, varied) if delayed and not model.varied_starts else {}
    for name in delayed if start else ():
        if offset := max(np.ravel(start[offset_name(name)]), key=abs):
            message = (
                f"At the start, {name} differs by {offset:.6g} from what its lags hold, and no "
                "step changes that. So many never recover, and an orbit never frees itself of the "
                "disease. Start the lags to match, as thresholds take them to."
            )
            notices.append(Notice("depends_on_initial", message))
    return notices


def state_of(system: System, values: Values) -> dict[str, float]:
    """One point as a reply shows it."""
    columns = outputs_tape(system, tuple(system.columns))(values)
    return {name: float(value) for name, value in columns.items()}


def columns_of(
    system: System, values: Values, states: Array, names: tuple[str, ...] = ()
) -> dict[str, Array]:
    """Each column, or each of `names`, at a stack of states. A count not in `values` is NaN."""
    tape = outputs_tape(system, names or tuple(system.columns))
    found = tape({**dict.fromkeys(system.counts, np.nan), **values, **by_name(system, states)})
    return {name: x + np.zeros(states.shape[:-1]) for name, x in found.items()}


def listed_states(columns: dict[str, Array]) -> list[State]:
    rows = np.column_stack(list(columns.values())).tolist()
    return [dict(zip(columns, map(finite, row), strict=True)) for row in rows]
