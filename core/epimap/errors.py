"""The exceptions that Epimap raises."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    """One thing wrong with a request."""

    pointer: str
    """Where, as a JSON pointer into the request."""
    detail: str
    """What is wrong, and what to send instead."""


class EpimapError(Exception):
    """The root of Epimap's exceptions."""


class RequestError(EpimapError, ValueError):
    """The request cannot be answered; `faults` lists every reason."""

    def __init__(self, faults: Iterable[Fault]) -> None:
        self.faults = tuple(faults)
        super().__init__(self.faults)

    def __str__(self) -> str:
        return " ".join(fault.detail for fault in self.faults)


class FormatError(EpimapError, ValueError):
    """The result does not come in the form that was asked for."""


def pointer(*path: str | int) -> str:
    """The JSON pointer (RFC 6901) of a path of keys and indexes."""
    return "".join("/" + str(key).replace("~", "~0").replace("/", "~1") for key in path)
