"""From a request to a stored job, and from a stored job to its work and its result."""

import hashlib
import json
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from epimap.analysis.chunks import Work
from epimap.analysis.notices import Notice
from epimap.analysis.stochastic.ensemble import Ensemble, EnsembleResult
from epimap.analysis.sweeps.sweep import Sweep, SweepResult
from epimap.reading.wording import listed, shown
from epimap.requests.ensemble import EnsembleRequest
from epimap.requests.request import ModelRequest
from epimap.requests.sweep import SweepRequest
from epimap_workers.store import Job, KeyReusedError, Quota, Store

STAMP = "stamp"
"""The part of each chunk that names the processor and the version that made it."""


@dataclass(frozen=True)
class Kind:
    request: type[ModelRequest]
    work: Callable[[Any, int | None], Work]
    """From a request and, for a stored job, its chunk size."""
    result: type


KINDS = {
    "sweep": Kind(SweepRequest, Sweep, SweepResult),
    "ensemble": Kind(EnsembleRequest, Ensemble, EnsembleResult),
}


def submit(
    store: Store, kind: str, request: ModelRequest, *, owner: str, key: str | None, quota: Quota
) -> Job:
    work = KINDS[kind].work(request, None)
    # Defaults are stored too, so that a job means the same under any later release.
    data = request.model_dump()
    canonical = json.dumps([kind, request.identity()], sort_keys=True).encode()
    stored = json.dumps(data).encode()
    new = Job(
        id=uuid.uuid4().hex,
        owner=owner,
        kind=kind,
        chunk_size=work.chunk_size,
        total=work.chunks,
        size=len(stored) + work.result_bytes,
        created=time.time(),
        key=key,
        fingerprint=hashlib.sha256(canonical).hexdigest(),
    )
    job = store.add(new, stored, quota)
    if job.fingerprint != new.fingerprint:
        raise KeyReusedError(
            f"Idempotency-Key {shown(key)} belongs to job {job.id}, which has another request. "
            "Send a new key with a new request."
        )
    return job


def work_of(store: Store, job: Job) -> Work:
    # The limits were checked when the job was accepted, and may be lower here and now.
    kind = KINDS[job.kind]
    return kind.work(kind.request.model_validate(json.loads(store.request(job.id))), job.chunk_size)


def result_of(store: Store, job: Job) -> Any:
    """A successful job's result. Its large arrays are read from the store as they are used."""
    result = work_of(store, job).result(partial(store.part, job.id))
    stamps = sorted({store.part(job.id, index, STAMP).decode() for index in range(job.total)})
    if len(stamps) == 1:
        return result
    mixed = Notice(
        "mixed_workers",
        f"The chunks were computed by {listed(stamps)}. Each point is valid, but the last digits, "
        "and so chaotic orbits, may differ from a run on one of them.",
    )
    return replace(result, warnings=[*result.warnings, mixed])
