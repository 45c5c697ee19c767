"""The exceptions that the client raises."""

from collections.abc import Sequence

from epimap_client.record import Record


class EpimapError(Exception):
    """The root of the client's exceptions."""


class UnreachableError(EpimapError):
    """No whole reply came from the service."""


class ServiceError(EpimapError):
    """The service refused. `errors` has a `pointer` and a `detail` for each fault of a 422."""

    def __init__(self, status: int, detail: str, errors: Sequence[Record] = ()) -> None:
        super().__init__(status, detail, errors)
        self.status, self.detail, self.errors = status, detail, list(errors)

    def __str__(self) -> str:
        faults = [f"{each.pointer}: {each.detail}".removeprefix(": ") for each in self.errors]
        return "\n".join(faults) or f"{self.detail} (HTTP {self.status})"


class JobError(EpimapError):
    """A job has no result. Its `status` is `failed` or `dismissed`, and `detail` says why."""

    def __init__(self, id: str, status: str, detail: str) -> None:
        super().__init__(id, status, detail)
        self.id, self.status, self.detail = id, status, detail

    def __str__(self) -> str:
        return f"Job {self.id} has no result. {self.detail}"
