"""Writes gallery.md and its images from the examples. `make gallery` runs it."""

import io
import textwrap
from pathlib import Path

from PIL import Image

from epimap.limits import Limits
from epimap.output.forms import encode
from epimap.reading.document import Document
from epimap_service.examples import EXAMPLES, Example
from epimap_service.operations import OPERATIONS

PAGE = Path(__file__).with_suffix(".md")
IMAGES = PAGE.with_name("images")
_WIDTH, _COLOURS = 560, 256

_HEAD = """# Gallery

Each picture is one request. `GET /examples` lists them, and `GET /examples/NAME` gives the
request's `method`, `path` and `body`, the note below, and the [`plot`](pictures.md) where it is not
the default. Neither needs a key. `epimap run` takes an example as it is:

```sh
curl -s http://127.0.0.1:8000/examples/perez-2 | epimap run - --out perez-2.png
```

[The papers](papers.md) has the references. `make gallery` writes this page and its images.
"""


def text() -> str:
    sections = [_HEAD]
    for each in EXAMPLES.values():
        note = textwrap.fill(each.note, 100, break_on_hyphens=False)
        image = f"![{each.title}]({IMAGES.name}/{each.name}.png)"
        sections.append(
            f"## {each.title}\n\n`{each.name}`, from {each.source}.\n{note}\n\n{image}\n"
        )
    return "\n".join(sections)


def small_image(example: Example) -> Image.Image:
    (operation,) = (each for each in OPERATIONS if each.path == example.path)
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
