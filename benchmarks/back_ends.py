"""Celery against the embedded runner: `python -m benchmarks.back_ends`.

Two threads, and then two processes, run a sweep of about 30 seconds, and must agree.
Redis syncs every write, as it does in docker-compose.yml.
"""

import tempfile
import time
from pathlib import Path

from tests.servers import Lab, Server
from tests.workers.long_job import chaotic, chunks

SECONDS = 30


def timed(server, request):
    """Seconds from the submission to the result's last byte, the job's id, and the result."""
    began = time.perf_counter()
    content = server.result(id := server.submit(request), "npz").content
    return time.perf_counter() - began, id, content


def compare(embedded, celery):
    for server in (celery, embedded):
        timed(server, chaotic(256, 256, 10_000))
    seconds, *_ = timed(embedded, trial := chaotic(256, 256, 80_000))
    request = chaotic(256, 256, int(trial["steps"] * SECONDS / seconds))
    spent, results = {}, set()
    for name, server, worker in ("embedded", embedded, embedded), ("celery", celery, celery.worker):
        spent[name], id, content = timed(server, request)
        results.add(content)
        # Unlike the times, this share holds still on a machine whose speed drifts.
        busy = sum(x["seconds"] for x in chunks(worker, id)) / 2 / spent[name]
        print(f"{name:8} {spent[name]:5.1f} s, {busy:.1%} of it inside chunks")
    assert len(results) == 1
    print(f"Celery runs at {spent['embedded'] / spent['celery']:.0%} of the embedded speed")


def main():
    with (
        tempfile.TemporaryDirectory() as one,
        tempfile.TemporaryDirectory() as other,
        Server(Path(one), threads=2) as embedded,
        Lab(Path(other)) as lab,
    ):
        lab.redis.client.config_set("appendfsync", "always")
        compare(embedded, lab)


if __name__ == "__main__":
    main()
