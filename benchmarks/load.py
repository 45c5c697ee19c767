"""Heavy, abandoned and small calls beside jobs: `python -m benchmarks.load [SECONDS]`.

The callers that are timed run in a process of their own, so that the others' work does not count.
"""

import json
import multiprocessing
import random
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np

from tests.samples import BARRERA, plane
from tests.servers import Lab, Server, until
from tests.workers.long_job import ENDLESS, chaotic

KEYS = ("heavy", "hasty", "jobs", "small")
SMALL = {
    "/health": None,
    "/simulate": {"model": BARRERA, "steps": 100},
    "/equilibria": {"model": BARRERA},
    "/attractor": {"model": BARRERA},
}


def groups(count):
    """A model that has not been compiled before: SIS shares in groups that all meet."""
    contacts = [
        " + ".join(f"{random.randint(1, 99)}*x{j}" for j in range(count)) for _ in range(count)
    ]
    equations = {
        f"x{i}": f"0.7*x{i} + (1 - x{i})*(1 - exp(-b*({met})))" for i, met in enumerate(contacts)
    }
    model = {"family": "equations", "equations": equations, "parameters": {"b": 0.001}}
    return {"model": model, "initial": {"x0": 0.1}}


def client(url, key, seconds=120):
    headers = {"Authorization": f"Bearer {key}"}
    return httpx.Client(base_url=url, headers=headers, timeout=seconds, trust_env=False)


def heavy_call(http):
    path, request = random.choice(
        [
            ("/attractor", groups(30)),
            ("/equilibria", groups(20)),
            ("/simulate?format=png", {"model": BARRERA, "steps": 10**6}),
            ("/simulate?format=csv", {"model": BARRERA, "steps": 10**6}),
        ]
    )
    yield http.post(path, json=request).status_code


def abandoned_call(http):
    request = {"model": ENDLESS["model"], "initial": {"S": 1, "I": 2}, "steps": 10**7}
    try:
        yield http.post("/attractor", json=random.choice([request, groups(60)])).status_code
    except httpx.TimeoutException:
        yield "abandoned"


def whole_job(http):
    path, request = random.choice(
        [
            ("/sweeps", chaotic(64, 64, 20_000)),
            ("/sweeps", plane(40, 40, measures=["basin", "orbit"])),
            ("/ensembles", {"model": BARRERA, "steps": 2000, "runs": 500}),
        ]
    )
    link = http.post(path, json=request).raise_for_status().headers["location"]
    yield http.get(link, params={"wait": 110}).json()["status"]
    yield http.get(f"{link}/result", params={"format": random.choice(["json", "png"])}).status_code
    yield http.delete(link).status_code


def repeat(url, key, act, seconds):
    ends, outcomes = time.monotonic() + seconds, Counter()
    with client(url, key, 1 if act is abandoned_call else 120) as http:
        while time.monotonic() < ends:
            outcomes.update(act(http))
    return outcomes


def latencies(url, seconds):
    """For each small call, its median and 99th percentile in milliseconds."""
    ends, times = time.monotonic() + seconds, {path: [] for path in SMALL}
    bodies = {path: body and json.dumps(body) for path, body in SMALL.items()}
    with client(url, "small") as http:
        while time.monotonic() < ends:
            for path, body in bodies.items():
                began = time.perf_counter()
                http.request("POST" if body else "GET", path, content=body).raise_for_status()
                times[path].append(1000 * (time.perf_counter() - began))
                time.sleep(0.02)
    return {path: np.percentile(each, [50, 99]) for path, each in times.items()}


def storm(server, timer, seconds):
    callers = [("heavy", heavy_call), ("hasty", abandoned_call), ("jobs", whole_job)] * 3
    with client(server.url, "heavy") as http, ThreadPoolExecutor(len(callers)) as threads:
        endless = [http.post("/sweeps", json=ENDLESS).headers["location"] for _ in range(4)]
        running = [threads.submit(repeat, server.url, *caller, seconds) for caller in callers]
        busy = timer.submit(latencies, server.url, seconds).result()
        outcomes = sum((each.result() for each in running), Counter())
        for link in endless:
            http.delete(link).raise_for_status()
        until(lambda: "epimap_backlog 0.0" in http.get("/metrics").text)
    time.sleep(10)
    assert outcomes.keys() <= {200, 204, "successful", "abandoned"}, outcomes
    assert not [event for event in server.events() if event["level"] == "error"]
    return busy, outcomes


def measure(server, seconds):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as timer:
        idle, memory = timer.submit(latencies, server.url, 5).result(), [server.memory()]
        rounds, outcomes = [], Counter()
        for _ in range(3):
            busy, ended = storm(server, timer, seconds)
            rounds.append(busy)
            outcomes += ended
            memory.append(server.memory())
    print(f"  outcomes: {dict(outcomes)}")
    for path, (usual, _) in idle.items():
        median, slow = np.max([each[path] for each in rounds], axis=0)
        print(f"  {path:12} idle {usual:4.1f} ms; worst {median / usual:.1f}x, p99 {slow:.0f} ms")
    print("  MiB at the start and after each round:", *(x >> 20 for x in memory), flush=True)


def main():
    for kind in (Server, Lab):
        print("Embedded" if kind is Server else "Celery")
        with tempfile.TemporaryDirectory() as home, kind(Path(home), api_keys=",".join(KEYS)) as x:
            measure(x, float(sys.argv[1]) if sys.argv[1:] else 120)


if __name__ == "__main__":
    main()
