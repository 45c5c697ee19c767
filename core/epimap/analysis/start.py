"""The values that a model's orbit starts from."""

from functools import lru_cache
from typing import Any

import numpy as np

from epimap.errors import Fault, RequestError
from epimap.kernels.tape import Tape, Values
from epimap.models.expression import Expr
from epimap.models.model import Model, Start
from epimap.models.sis import Sis, start_of, system_of
from epimap.models.system import System


def start_expressions(sis: Sis, start: Start) -> dict[str, Expr]:
    return start_of(sis, start.named, defaults=start.defaults)


@lru_cache(maxsize=128)
def _start_tape(sis: Sis, start: Start) -> Tape:
    held = {"limiting:T": system_of(sis).columns["T"]} if sis.reduction == "limiting" else {}
    return Tape(start_expressions(sis, start) | held)


def starting_values(model: Model) -> dict[str, Any]:
    """The parameters and the state at step 0."""
    state = _start_tape(model.sis, model.start)(model.inputs)
    if np.isnan(state.pop("limiting:T", 0)):
        detail = (
            "The limiting system holds T at its positive equilibrium, and with these parameters "
            "the host has none. Use the full system."
        )
        raise RequestError([Fault("/model/system", detail)])
    return {**model.parameters, **state}


@lru_cache(maxsize=128)
def outputs_tape(system: System, names: tuple[str, ...]) -> Tape:
    return Tape({name: system.outputs[name] for name in names})


def state_of(system: System, values: Values) -> dict[str, float]:
    """One point as a reply shows it."""
    columns = outputs_tape(system, tuple(system.columns))(values)
    return {name: float(value) for name, value in columns.items()}
