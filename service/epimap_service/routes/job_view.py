"""A job as replies show it."""

from dataclasses import dataclass
from datetime import UTC, datetime

from epimap_workers.store import Job, Status


@dataclass(frozen=True)
class Progress:
    """Counted in chunks."""

    done: int
    """The chunks that are stored."""
    total: int
    """The chunks in all."""


@dataclass(frozen=True)
class JobView:
    id: str
    """Its name in `/jobs/{id}`."""
    kind: str
    """The analysis, such as `sweep`."""
    status: Status
    """Whether it waits, runs or has ended, and how."""
    progress: Progress
    """How much of it is done."""
    created: datetime
    """When it was accepted, in UTC."""
    started: datetime | None
    """When its first chunk began; null until then."""
    finished: datetime | None
    """When it ended; null until then."""
    expires: datetime | None
    """When the job and its result will be dropped. It is set when the job ends."""
    error: str | None
    """Why the job failed."""


@dataclass(frozen=True)
class JobList:
    jobs: list[JobView]
    """Newest first."""


def view(job: Job) -> JobView:
    def moment(seconds: float | None) -> datetime | None:
        return None if seconds is None else datetime.fromtimestamp(seconds, UTC)

    return JobView(
        id=job.id,
        kind=job.kind,
        status=job.status,
        progress=Progress(job.done, job.total),
        created=datetime.fromtimestamp(job.created, UTC),
        started=moment(job.started),
        finished=moment(job.finished),
        expires=moment(job.expires),
        error=job.error,
    )
