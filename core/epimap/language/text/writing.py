"""A model as text, in the first spelling of each kind of statement."""

import json
from collections.abc import Mapping
from typing import Any

from epimap.language.formula import parse
from epimap.symbolic.printing import as_text


def text_of(fields: Mapping[str, Any]) -> str:
    """From the fields of a typed model's JSON."""

    def given(value: Any) -> str:
        return (
            value
            if isinstance(value, str)
            else json.dumps(value).replace(".0,", ",").replace(".0]", "]").removesuffix(".0")
        )

    def one_line(formula: Any) -> str:
        return (
            as_text(parse(given(formula)).expression, {})
            if isinstance(formula, str)
            else given(formula)
        )

    lines = []
    for name, members in fields.get("groups", {}).items():
        lines.append(
            f"{name} in {', '.join(members) if isinstance(members, list) else f'1..{members}'}"
        )
    lines += [
        f"{k} = {one_line(x)}"
        for each in ("parameters", "definitions")
        for k, x in fields.get(each, {}).items()
    ]
    lines += [f"schedule {k}: {json.dumps(x)}" for k, x in fields.get("schedules", {}).items()]
    lines += [f"{k}' = {one_line(x)}" for k, x in fields.get("equations", {}).items()]
    lines += (
        [f"compartments: {', '.join(fields['compartments'])}"] if fields.get("compartments") else []
    )
    for number, stage in enumerate(fields.get("stages", ())):
        lines += ["then"] * (number > 0)
        for flow in stage:
            ends = f"{flow.get('from', '')} -> {flow.get('to', '')}".strip()
            lines += [
                f"{ends}: {k} {one_line(x)}" for k, x in flow.items() if k not in ("from", "to")
            ]
    lines.append(f"infected: {', '.join(fields.get('infected', ()))}".strip())
    lines += [
        f"new infections {k}: {one_line(x)}" for k, x in fields.get("new_infections", {}).items()
    ]
    lines += [f"{k}(0) = {one_line(x)}" for k, x in fields.get("initial", {}).items()]
    return "\n".join(lines) + "\n"
