"""JSON objects whose fields can be read as attributes."""

import json
from collections.abc import Iterable
from typing import Any


class Record(dict[str, Any]):
    """A dict in which `record.R0` is `record["R0"]`."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"There is no {name!r}. The fields are {list(self)}.") from None

    @property
    def values(self) -> Any:
        """The field of that name, which axes and branches have; else dict's method."""
        return self.get("values", super().values)

    def __dir__(self) -> Iterable[str]:
        return [*super().__dir__(), *filter(str.isidentifier, self)]


def parse(text: str | bytes) -> Record:
    """Raises `ValueError` unless `text` is a JSON object."""
    found = json.loads(text, object_hook=Record)
    if not isinstance(found, Record):
        raise ValueError("not a JSON object")
    return found
