"""A job's progress bar."""

import sys
import time
from typing import Self, TextIO

from epimap_client.record import Record

_WIDTH = 24


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class ProgressBar:
    """One line that is redrawn. With `wanted` None, it shows only where a person is watching."""

    def __init__(self, wanted: bool | None) -> None:
        notebook = _in_notebook()
        # A notebook shows standard error as an alarm. Some programs have neither stream.
        stream: TextIO | None = sys.stdout if notebook else sys.stderr
        if wanted is None:
            wanted = notebook or (stream is not None and stream.isatty())
        self._stream = stream if wanted else None
        self._began, self._drawn = time.monotonic(), 0

    @property
    def visible(self) -> bool:
        return self._stream is not None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._drawn:
            print(file=self._stream, flush=True)

    def show(self, job: Record) -> None:
        if not self.visible:
            return
        share = job.progress.done / job.progress.total
        minutes, seconds = divmod(int(time.monotonic() - self._began), 60)
        line = (
            f"{job.kind} {job.id[:8]} [{'#' * int(share * _WIDTH):-<{_WIDTH}}] "
            f"{int(share * 100):3}% {minutes}:{seconds:02} {job.status}"
        )
        print(f"\r{line:{self._drawn}}", end="", file=self._stream, flush=True)
        self._drawn = len(line)
