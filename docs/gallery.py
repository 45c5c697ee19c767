"""Writes gallery.md and its images from the examples. `make gallery` runs it."""

import io
import itertools
import re
import textwrap
from collections.abc import Iterable
from pathlib import Path

from PIL import Image

from epimap.analyses import ANALYSES
from epimap.forms import encode
from epimap.limits import Limits
from epimap.reading.document import Document
from epimap_service.examples import EXAMPLES, Example

PAGE = Path(__file__).with_suffix(".md")
IMAGES = PAGE.with_name("images")
_WIDTH, _COLOURS = 560, 256

_HEAD = """# Gallery

Each picture is one request, whose name stands above it. Most redraw a figure from
[the papers](papers.md). [Pictures](pictures.md) says how to read each type of plot, and the
[glossary](glossary.md) explains the terms. To draw one yourself:

```sh
curl -s http://127.0.0.1:8000/examples/perez-2 | epimap run - --out perez-2.png
```

`GET /examples` lists the names. `GET /examples/NAME` gives the request's `method`, `path` and
`body`, its note, and the `plot` where that is not the default. Neither needs a key. `make gallery`
writes this page and its images.
"""


def text() -> str:
    """A section for each source. What neighbouring notes have in common is said once."""
    blocks = [_HEAD.rstrip()]
    for source, examples in itertools.groupby(EXAMPLES.values(), _work):
        blocks.append(f"## {'Beyond the papers' if source == 'Epimap' else source}")
        for group in _groups(examples):
            blocks += _section(group)
    return "\n\n".join(blocks) + "\n"


def _work(example: Example) -> str:
    return example.source.partition(", Fig. ")[0]


def _figure(example: Example) -> str:
    return example.source.partition(", Fig. ")[2]


def _remarks(example: Example) -> dict[str, str]:
    """The note's sentences, each with any "That …" which follows it and cannot stand alone."""
    remarks = re.split(r"(?<=\.) (?=[A-Z])(?!That )", example.note)
    return {each.partition(" That ")[0]: each for each in remarks}


def _shared(group: list[Example]) -> dict[str, str]:
    first, *others = map(_remarks, group)
    return {key: said for key, said in first.items() if all(key in each for each in others)}


def _groups(examples: Iterable[Example]) -> list[list[Example]]:
    """Runs of figures whose notes share a sentence."""
    groups: list[list[Example]] = []
    for each in examples:
        if groups and _figure(each) and _shared([*groups[-1], each]):
            groups[-1].append(each)
        else:
            groups.append([each])
    return groups


def _section(group: list[Example]) -> list[str]:
    first, last = group[0], group[-1]
    if first is last:
        return _entry(first, "###", set())
    shared = _shared(group)
    figures = f"{_figure(first)} {'and' if len(group) == 2 else 'to'} {_figure(last)}"
    entries = [block for each in group for block in _entry(each, "####", set(shared.values()))]
    return [f"### Figs. {figures}", _paragraph(shared.values()), *entries]


def _entry(example: Example, level: str, said: set[str]) -> list[str]:
    own = [x for x in _remarks(example).values() if not any(y.startswith(x) for y in said)]
    figure = f"Fig. {_figure(example)}: " if _figure(example) else ""
    return [
        f"{level} {figure}{example.title}",
        _paragraph([f"`{example.name}`.", *own]),
        f"![{example.title}]({IMAGES.name}/{example.name}.png)",
    ]


def _paragraph(sentences: Iterable[str]) -> str:
    return textwrap.fill(" ".join(sentences), 100, break_on_hyphens=False)


def small_image(example: Example) -> Image.Image:
    (operation,) = (each for each in ANALYSES.values() if each.path == example.path)
    request = operation.request.read(Document(example.body), Limits.current())
    png = b"".join(encode(operation.run(request), "png", example.plot, request.built))
    image = Image.open(io.BytesIO(png)).convert("RGB")
    image.thumbnail((_WIDTH, image.height), Image.Resampling.LANCZOS)
    return image.quantize(_COLOURS, Image.Quantize.MEDIANCUT)


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    for example in EXAMPLES.values():
        small_image(example).save(IMAGES / f"{example.name}.png", optimize=True)
    PAGE.write_text(text(), "utf-8")
