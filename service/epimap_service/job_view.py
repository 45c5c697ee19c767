"""A job as replies show it."""

from dataclasses import dataclass
from datetime import UTC, datetime

from epimap_workers.store import Job, Status


@dataclass(frozen=True)
class Progress:
    """Counted in chunks."""

    done: int
    total: int


@dataclass(frozen=True)
class JobView:
    id: str
    kind: str
    status: Status
    progress: Progress
    created: datetime
    started: datetime | None
    finished: datetime | None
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
