"""How a sweep's time goes with threads, points and a restart: `python -m benchmarks.scaling`.

Each is timed from the POST to the last byte of the npz result.
"""

import tempfile
import time
from pathlib import Path

from tests.samples import plane
from tests.servers import Server


def seconds(server, request):
    began = time.perf_counter()
    server.result(server.submit(request), "npz")
    return time.perf_counter() - began


def best_in_turns(*runs, rounds=6):
    """The first round only warms up. Taking turns spreads a slow spell of the machine over all."""
    times = [[seconds(*run) for run in runs] for _ in range(rounds)]
    return map(min, zip(*times[1:], strict=True))


def main():
    small, large = plane(324, 324), plane(1024, 1024)
    with (
        tempfile.TemporaryDirectory() as first,
        tempfile.TemporaryDirectory() as second,
        Server(Path(first), threads=1) as one,
        Server(Path(second), threads=2) as two,
    ):
        tenth, alone, paired = best_in_turns((one, small), (one, large), (two, large))
        print(
            f"1024×1024 on one thread {alone:.2f} s, on two {paired:.2f} s: {alone / paired:.2f}×"
        )
        print(f"324×324, a tenth of the points, {tenth:.2f} s: {alone / tenth:.1f}× for all")
        two.stop()
        began = time.perf_counter()
        two.start()
        seconds(two, plane(64, 64))
        print(f"From a restart to the first sweep's result: {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    main()
