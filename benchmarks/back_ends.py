"""Celery against the embedded runner: `python -m benchmarks.back_ends`.

Two processes and two threads take turns at a sweep of about 30 seconds, and must agree.
Redis syncs every write, as it does in docker-compose.yml.
"""

import tempfile
import time
from pathlib import Path

from tests.jobs.long_job import chaotic
from tests.servers import Lab, Server

SECONDS, ROUNDS = 30, 2


def timed(server, request):
    """From the submission to the result's last byte."""
    began = time.perf_counter()
    content = server.result(server.submit(request), "npz").content
    return time.perf_counter() - began, content


def compare(embedded, celery):
    trial = chaotic(256, 256, 20_000)
    for server in (celery, embedded, embedded):
        seconds, _ = timed(server, trial)
    request = chaotic(256, 256, int(trial["steps"] * SECONDS / seconds))
    spent, results = {"embedded": 0.0, "celery": 0.0}, set()
    for _ in range(ROUNDS):
        for name, server in zip(spent, (embedded, celery), strict=True):
            seconds, content = timed(server, request)
            print(f"{name:8} {seconds:5.1f} s")
            spent[name] += seconds
            results.add(content)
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
