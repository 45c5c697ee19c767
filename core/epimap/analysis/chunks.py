"""Work that is cut into chunks, each a pure function of the request and its number."""

from collections.abc import Callable
from typing import Any, Protocol

Parts = dict[str, bytes]
"""What one chunk gives, by name. Numbers are little-endian. Job stores keep these as they are."""

Read = Callable[[int, str], bytes]
"""From a chunk's number and a part's name to that part."""


class Work(Protocol):
    @property
    def chunk_size(self) -> int:
        """Points in a chunk. The result does not depend on it."""

    @property
    def chunks(self) -> int: ...

    @property
    def result_bytes(self) -> int: ...

    def run(self, index: int) -> Parts: ...

    def result(self, read: Read) -> Any:
        """The result, whose large arrays are `Grid`s that call `read` when they are used."""
