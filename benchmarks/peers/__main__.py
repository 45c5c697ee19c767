"""Epimap against pynamicalsys, JAX and numpy: `python -m benchmarks.peers [WORKLOAD ...]`.

Everything runs on one core, the service and its client included. Epimap is timed from the POST to
the last byte of the npz result. Linux only.
"""

import io
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.peers.workloads import WORKLOADS
from tests.servers import Server

ROUNDS = 5


def timed(run):
    began = time.perf_counter()
    return run(), time.perf_counter() - began


def compare(server, workload, rivals):
    everything = np.arange(workload.axes[0].size)
    runs = {"Epimap": (lambda: server.result(server.submit(workload.request), "npz"), everything)}
    runs |= {name: made for name, rival in rivals.items() if (made := rival(workload))}
    answers, seconds = {}, {name: [] for name in runs}
    # In turns, so that a slow spell of the machine falls on all alike.
    for _ in range(1 + ROUNDS):
        for name, (run, _) in runs.items():
            answers[name], took = timed(run)
            seconds[name].append(took)

    ours = workload.answer(np.load(io.BytesIO(answers["Epimap"].content)))
    print(f"{workload.name}: {everything.size} points, mean {ours.mean():.4f}")
    for name, (_, points) in runs.items():
        assert name == "Epimap" or workload.agree(ours[points], answers[name]), f"{name} disagrees"
        warm = min(seconds[name][1:]) * everything.size / points.size
        first = seconds[name][0] + warm * (1 - points.size / everything.size)
        print(
            f"  {name:13}{warm / workload.steps * 1e9:7.2f} ns a step, warm {warm:6.2f} s, "
            f"first call {first:6.2f} s, {warm / min(seconds['Epimap'][1:]):6.1f}×"
        )


def main():
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    # Imported now, so that JAX sizes its thread pool to the one core.
    from benchmarks.peers.rivals import RIVALS

    with tempfile.TemporaryDirectory() as home, Server(Path(home), threads=1) as server:
        for workload in WORKLOADS:
            if workload.name in sys.argv[1:] or not sys.argv[1:]:
                compare(server, workload, RIVALS)


main()
