"""From a sketch to the bytes of a file: the style, the panels and the notes below them."""

import io
import textwrap
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

from matplotlib import font_manager, style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font

from epimap.checkpoints import checkpoint
from epimap.version import __version__

WIDTH, DPI = 7.0, 200
_NOTE_LINE, _NOTE_LETTERS, _MOST_NOTES = 0.135, 128, 8
_LONGEST_LABEL, _LETTERS_AN_INCH = 24, 16

_STYLE: dict[str, Any] = {
    "font.size": 9,
    "axes.labelsize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.7,
    "axes.formatter.limits": (-5, 7),
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "image.origin": "lower",
    "image.aspect": "auto",
    "image.composite_image": False,
    "text.parse_math": False,
    "svg.hashsalt": "epimap",
}
_DRAWING = threading.Lock()
"""matplotlib reads its style from one dictionary for the whole process."""


@dataclass(frozen=True)
class Sketch:
    draw: Callable[[Figure], None]
    height: float = 4.6
    """In inches, without the notes."""
    notes: Sequence[str] = ()
    """What a reader must know about how the result was drawn."""


def render(sketch: Sketch, notes: Sequence[str], form: str) -> bytes:
    notes = [*sketch.notes, *notes]
    printed = notes[:_MOST_NOTES]
    if more := len(notes) - len(printed):
        printed.append(f"The result has {more} more warnings.")
    lines = [line for note in printed for line in textwrap.wrap(_legible(note), _NOTE_LETTERS)]
    foot = _NOTE_LINE * len(lines) + 0.08 * bool(lines)
    height = sketch.height + foot
    maker = f"Epimap {__version__}"
    metadata = {"Software": maker} if form == "png" else {"Creator": maker, "Date": None}
    file = io.BytesIO()
    with _DRAWING, style.context(["default", _STYLE]):
        checkpoint()
        figure = Figure((WIDTH, height), DPI)
        figure.set_layout_engine("constrained", rect=(0, foot / height, 1, 1 - foot / height))
        sketch.draw(figure)
        for panel in figure.axes:
            room = int(panel.get_position().height * sketch.height * _LETTERS_AN_INCH)
            panel.set_ylabel(textwrap.fill(panel.get_ylabel(), room))
        if lines:
            options: dict[str, Any] = {"size": 7, "color": "#555555", "va": "bottom"}
            figure.text(0.01, 0.05 / height, "\n".join(lines), gid="notes", **options)
        figure.savefig(file, format=form, metadata=metadata)
    return file.getvalue()


def panels(figure: Figure, count: int, x_label: str) -> list[Axes]:
    """Panels that share their horizontal axis: one column of up to five, else two."""
    rows, columns = _arrangement(count)
    found = list(figure.subplots(rows, columns, sharex=True, squeeze=False).T.flat)
    if len(found) > count:
        found.pop().remove()
    for panel in (found[rows - 1], found[-1]):
        panel.set_xlabel(x_label)
        panel.tick_params(labelbottom=True)
    figure.align_ylabels(found)
    return found


def height_of(count: int) -> float:
    """Of that many `panels`."""
    return max(4.2, 0.6 + 1.25 * _arrangement(count)[0])


def _arrangement(count: int) -> tuple[int, int]:
    return (count, 1) if count <= 5 else (-(-count // 2), 2)


def legend(figure: Figure, entries: Sequence[tuple[str, Artist]]) -> None:
    """Above the panels, where it hides nothing."""
    if entries:
        labels, handles = zip(*entries, strict=True)
        across = max(min(len(labels), 100 // (max(map(len, labels)) + 8)), 1)
        across = -(-len(labels) // -(-len(labels) // across))
        figure.legend(handles, labels, loc="outside upper center", ncols=across)


def label(name: str) -> str:
    """A user's name, short enough to leave room for the picture."""
    name, half = _legible(name), _LONGEST_LABEL // 2
    return name if len(name) <= _LONGEST_LABEL else f"{name[:half]}…{name[-half + 1 :]}"


def _legible(text: str) -> str:
    """A letter that the font lacks is shown by its code, and not as an empty box."""
    return "".join(x if ord(x) in _letters() else ascii(x)[1:-1] for x in text)


@cache
def _letters() -> frozenset[int]:
    return frozenset(FT2Font(font_manager.findfont("DejaVu Sans")).get_charmap())
