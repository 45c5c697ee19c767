"""What a result can do in Python: become a pandas table, and show itself in a notebook."""

import csv
import html
import io
from collections.abc import Iterator
from itertools import islice
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

import numpy as np

from epimap.errors import FormatError
from epimap.notices import Notice
from epimap.output.look import Look

if TYPE_CHECKING:
    import pandas

_MOST_ROWS = 30


def from_folder(result: object, name: str) -> Any:
    """Something from the folder of the analysis that gave this result."""
    # Loaded on first use, since matplotlib takes half a second that nothing else should wait for.
    return resolve_name(f"{type(result).__module__.rpartition('.')[0]}.{name}")


class Tabular:
    """A result that has a table."""

    def to_pandas(self) -> "pandas.DataFrame":
        """The table of the CSV form, with NaN for null and the warnings in `attrs`."""
        try:
            import pandas
        except ModuleNotFoundError as error:
            raise ImportError("to_pandas() needs pandas: pip install pandas") from error

        if (arrays := self._arrays()) or not (text := b"".join(self._csv())).strip():
            frame = pandas.DataFrame(arrays)
        else:
            # Before 3.1, pandas drops a number's last digits unless it is told not to.
            old = tuple(map(int, pandas.__version__.split(".")[:2])) < (3, 1)
            exact: dict[str, Any] = {"float_precision": "round_trip"} if old else {}
            frame = pandas.read_csv(
                io.BytesIO(text),
                keep_default_na=False,
                na_values=[""],
                low_memory=False,
                **exact,
            )
        frame.attrs["warnings"] = "\n".join(f"{x.code}: {x.message}" for x in self._notices())
        return frame

    def _arrays(self) -> dict[str, Any]:
        """The table's columns, where the result holds them as they are."""
        return {}

    def _csv(self) -> Iterator[bytes]:
        pieces: Iterator[bytes] = from_folder(self, "result:table")(self)
        return pieces

    def _notices(self) -> list[Notice]:
        return list(vars(self)["warnings"])

    def _plots(self) -> Any:
        """Its plots, if one of them can be drawn."""
        try:
            plots = from_folder(self, "plots:plots")
        except ModuleNotFoundError:
            return None
        with np.errstate(all="ignore"):
            found = plots(self, None)
        return None if all(isinstance(each, str) for each in found.values()) else found

    def _repr_png_(self) -> tuple[bytes, dict[str, int]] | None:
        if (plots := self._plots()) is None:
            return None
        from epimap.output.plots.choice import picture

        try:
            return picture(plots, None, self._notices(), "png", Look()), {"width": 700}
        except FormatError:
            return None

    def _repr_html_(self) -> str | None:
        """The table's first rows, where there is no picture: a notebook prefers HTML to PNG."""
        if self._plots() is not None:
            return None
        lines = (line for piece in self._csv() for line in piece.decode().splitlines())
        rows = list(islice(csv.reader(lines), _MOST_ROWS + 2))
        cells = (
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for tag, row in zip(["th", *["td"] * _MOST_ROWS], rows, strict=False)
        )
        notes = [f"The first {_MOST_ROWS} rows are shown."] * (len(rows) > _MOST_ROWS + 1)
        notes += ["Nothing was found."] * (len(rows) < 2)
        notes += [f"Warning: {each.message}" for each in self._notices()]
        table = "".join(f"<tr>{row}</tr>" for row in cells)
        return f"<table>{table}</table>" + "".join(f"<p>{html.escape(x)}</p>" for x in notes)
