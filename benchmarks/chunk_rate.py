"""What a chunk costs beside its own work: `python -m benchmarks.chunk_rate`.

Two Celery processes run chunks with no work in them, with and without a sync for every write.
"""

import json
import tempfile
import time
import uuid
from contextlib import closing
from pathlib import Path

from epimap_workers.redis_store import RedisStore
from epimap_workers.store import Job, Quota
from tests.servers import Lab
from tests.workers.long_job import chaotic

CHUNKS = 2000
REQUEST = chaotic(CHUNKS, 1, 0, measures=["final"], transient=0)


def measure(lab, store):
    """Chunks a second, and Redis's processor seconds for each."""

    def redis_seconds():
        used = lab.redis.client.info("cpu")
        return used["used_cpu_sys"] + used["used_cpu_user"]

    before = redis_seconds()
    # Stored directly, because the service never cuts chunks this small.
    job = Job(uuid.uuid4().hex, "", "sweep", 1, CHUNKS, 1, time.time())
    store.add(job, json.dumps(REQUEST).encode(), Quota(9, 2**40))
    assert lab.job(job.id, wait=100)["status"] == "successful"
    job = store.job(job.id)
    return CHUNKS / (job.finished - job.started), (redis_seconds() - before) / CHUNKS


def main():
    with (
        tempfile.TemporaryDirectory() as home,
        Lab(Path(home)) as lab,
        closing(RedisStore(lab.redis.url, 3600)) as store,
    ):
        lab.result(lab.submit(REQUEST))
        for sync in ("always", "everysec"):
            lab.redis.client.config_set("appendfsync", sync)
            rate, cost = measure(lab, store)
            print(
                f"appendfsync {sync:8} {rate:4.0f} chunks a second, Redis {cost * 1e3:.2f} ms each"
            )


if __name__ == "__main__":
    main()
