"""The options of a picture."""

from collections.abc import Mapping
from typing import Annotated, Any, TypedDict

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError

from epimap.errors import RequestError
from epimap.reading.faults import fault_of
from epimap.reading.fields import Fields, read_count, read_number, refusal
from epimap.reading.wording import shown

_LONGEST_TEXT = 200
_SWITCH = dict.fromkeys(["true", "1", "y"], True) | dict.fromkeys(["false", "0"], False)


def _one_line(text: str) -> str:
    if len(text) > _LONGEST_TEXT:
        raise refusal(f"has {len(text)} characters; the limit is {_LONGEST_TEXT}.")
    return " ".join(text.split())


def _switch(value: object) -> bool:
    if (found := _SWITCH.get(str(value).strip().lower())) is None:
        raise refusal(f"is {shown(value)}; it must be true or false.")
    return found


Inches = Annotated[float, Field(ge=2, le=20), BeforeValidator(read_number)]
Text = Annotated[str, AfterValidator(_one_line)]


class Look(Fields):
    width: Inches | None = None
    """A picture's width in inches, from 2 to 20. Left out, 7."""
    height: Inches | None = None
    """A picture's height in inches, from 2 to 20. Left out, it suits the panels."""
    dpi: Annotated[int, Field(ge=50, le=1200), BeforeValidator(read_count)] | None = None
    """A picture's pixels an inch, from 50 to 1,200, and 40 million in all. Left out, 200."""
    title: Text | None = None
    """Plain text above a picture, up to 200 characters. Left out, there is none."""
    xlabel: Text | None = None
    """Plain text for a picture's horizontal axis. Left out, the name of what it shows."""
    ylabel: Text | None = None
    """Plain text for a picture's vertical axis. Left out, the name of what it shows."""
    log: Annotated[bool, BeforeValidator(_switch)] | None = None
    """Whether a picture's vertical axis is logarithmic. Left out, it is not."""

    @property
    def options(self) -> list[str]:
        """Those that are set."""
        return [name for name in Look.model_fields if getattr(self, name) is not None]


class PictureOptions(TypedDict, total=False):
    """The fields of `Look` as keywords."""

    width: float | None
    height: float | None
    dpi: int | None
    title: str | None
    xlabel: str | None
    ylabel: str | None
    log: bool | None


def read_look(options: Mapping[str, Any]) -> Look:
    try:
        return Look.model_validate(options)
    except ValidationError as invalid:
        raise RequestError(fault_of(Look, error) for error in invalid.errors()) from None
