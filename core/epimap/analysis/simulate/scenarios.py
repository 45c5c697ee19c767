"""A scenario is the request's own JSON with some changes, read as a request of its own."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import Field

from epimap.analysis.request import ModelRequest
from epimap.errors import Fault, pointer
from epimap.reading.fields import Fields
from epimap.reading.wording import shown

MOST_SCENARIOS, LONGEST_NAME = 20, 60


class Scenario(Fields):
    """What differs from the request. Each entry replaces that of its name, and null removes it."""

    parameters: dict[str, Any] = Field(default_factory=dict)
    """Changes to the model's `parameters`, as in {"transmission": 0.3}."""
    initial: dict[str, Any] = Field(default_factory=dict)
    """Changes to `initial`. Left out, there are none."""
    schedules: dict[str, Any] = Field(default_factory=dict)
    """Changes to the model's `schedules`. Left out, there are none."""

    def applied_to(self, data: Mapping[str, Any]) -> dict[str, Any]:
        given = data["model"]
        model: dict[str, Any] = {"text": given} if isinstance(given, str) else dict(given)
        request: dict[str, Any] = {**data, "model": model, "scenarios": None}
        for owner, key in ((model, "parameters"), (model, "schedules"), (request, "initial")):
            if changes := getattr(self, key):
                merged = {**(owner.get(key) or {}), **changes}
                owner[key] = {name: x for name, x in merged.items() if x is not None}
        return request

    def idle_faults(self, base: ModelRequest, changed: ModelRequest) -> Iterator[Fault]:
        """Changes that would change nothing, and so pass for a measure that has no effect."""
        schedules, used = dict(changed.built.schedules), changed.built.stated.parameters
        formulas = " ".join(x for x in self.parameters.values() if isinstance(x, str))
        for name in (name for name, x in self.parameters.items() if x is not None):
            at = pointer("model", "parameters", name)
            # A name may stand for one parameter in each member of a group.
            grouped = any(each.startswith(f"{name}_") for each in used)
            if name in schedules and not schedules[name].begins:
                detail = f"{name} follows its schedule from step 0, so this value has no effect."
                yield Fault(at, f'{detail} Send "schedules": {{{shown(name)}: null}} too.')
            elif not (name in base.built.parameters or name in formulas or grouped):
                yield from changed.parameter_faults(name, at)
        had = {
            "parameters": base.built.parameters,
            "initial": base.initial or {},
            "schedules": dict(base.built.schedules),
        }
        for key, names in had.items():
            for name in (k for k, x in getattr(self, key).items() if x is None and k not in names):
                at = pointer(*["model"] * (key != "initial"), key, name)
                yield Fault(at, f"The request's {key} has no {shown(name)} for null to remove.")


def name_faults(name: str) -> Iterator[Fault]:
    if not (name.strip() and name.isprintable() and len(name) <= LONGEST_NAME):
        detail = f"A scenario's name is {shown(name)}; it must be one line"
        yield Fault(pointer("scenarios", name), f"{detail} of 1 to {LONGEST_NAME} characters.")


def within(name: str, fault: Fault) -> Fault:
    """A fault of the changed request, pointing into the scenario that caused it."""
    path = fault.pointer.removeprefix("/model")
    own = path.split("/")[1:2] in (["parameters"], ["initial"], ["schedules"])
    return Fault(pointer("scenarios", name) + path * own, about(name, fault.detail))


def about(name: str, sentence: str) -> str:
    return f'In the scenario "{name}": {sentence}'
