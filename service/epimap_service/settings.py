"""Settings, read from the environment as EPIMAP_<NAME>. docs/settings.md lists them."""

import os
from pathlib import Path

from pydantic import Field

from epimap.limits import Limits
from epimap.reading.fields import PositiveCount
from epimap_workers.store import Quota


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share") / "epimap"


class Settings(Limits):
    data_dir: Path = Field(default_factory=_default_data_dir)
    job_ttl_seconds: PositiveCount = Field(7 * 24 * 3600, le=10**10)
    max_body_bytes: PositiveCount = 2**20
    max_queued_jobs: PositiveCount = 256
    max_stored_bytes: PositiveCount = 16 * 2**30

    @property
    def quota(self) -> Quota:
        return Quota(self.max_queued_jobs, self.max_stored_bytes)
