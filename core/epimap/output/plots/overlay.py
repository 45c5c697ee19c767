"""Several time series on one pair of axes: columns, scenarios, or both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from numpy.typing import NDArray

from epimap.output.plots.colours import INK, LINES
from epimap.output.plots.page import Sketch, height_of, legend, panels
from epimap.output.plots.pixels import ACROSS, RANGE_NOTE, isolated, pieces
from epimap.output.plots.ruler import Ruler, log_notes
from epimap.output.plots.series import envelope_of, step_ruler, whole_steps
from epimap.symbolic.tape import Array

_COLOURS = (*LINES, INK)
_DASHES = ("-", "--", ":", "-.")


@dataclass(frozen=True)
class Line:
    name: str
    values: Array
    colour: int
    """Past the last colour, they come round again with other dashes."""
    dashes: int = 0


def overlaid(t: NDArray[Any], lines: Mapping[str, Sequence[Line]], *, log: bool) -> Sketch:
    """`lines` has those of each panel, by its label."""
    long = t.size > 3 * ACROSS
    x = np.repeat(Ruler(t[0], t[-1]).centres(ACROSS), 2) if long else t

    def reduced(values: Array) -> Array:
        values = np.where(values > 0, values, np.nan) if log else values
        if not long:
            return values
        envelope = envelope_of(t, values)
        return np.column_stack([envelope.low, envelope.high]).ravel()

    drawn = {name: [reduced(line.values) for line in own] for name, own in lines.items()}

    def draw(figure: Figure) -> None:
        entries = dict[str, Artist]()
        for panel, (name, own) in zip(
            panels(figure, len(lines), "step"), lines.items(), strict=True
        ):
            y = Ruler.upright(drawn[name], log=log).padded(0.06)
            for line, values in zip(own, drawn[name], strict=True):
                turn, colour = divmod(line.colour, len(_COLOURS))
                up, dashes = y.place(values), _DASHES[(turn + line.dashes) % len(_DASHES)]
                entries[line.name] = panel.plot(x, up, c=_COLOURS[colour], ls=dashes)[0]
                panel.plot(x[isolated(up)], up[isolated(up)], "o", c=_COLOURS[colour], ms=2.6)
            step_ruler(t).mark(panel, "x")
            panel.xaxis.set_major_locator(whole_steps())
            y.mark(panel, "y", name)
        legend(figure, list(entries.items()))

    every = (piece for own in lines.values() for line in own for piece in pieces(line.values))
    notes = [RANGE_NOTE] * long + (log_notes(every) if log else [])
    names = {line.name for own in lines.values() for line in own}
    key = 0.2 * sum(min((len(name) + 8) / 50, 1) for name in names)
    return Sketch(draw, height_of(len(lines)) + max(key, 0.4), notes)
