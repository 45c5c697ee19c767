"""Whether a service's memory levels off: `python -m benchmarks.memory`. Linux only."""

import tempfile
from pathlib import Path

from tests.samples import plane, typed
from tests.servers import Server


def small_job(number):
    return plane(8, 8, steps=100 + number)


def new_model(number):
    model = typed({"x": f"r*x*exp(-x/{number + 1}) + y/9", "y": f"x/(2 + y^2) + {number}e-6"})
    axes = [{"parameter": "r", "start": 1, "stop": 20, "count": 64}]
    return {"model": model, "initial": {"x": 1}, "axes": axes, "measures": ["lyapunov", "period"]}


def main():
    with tempfile.TemporaryDirectory() as home, Server(Path(home), threads=2) as server:
        for request, count in ((small_job, 1000), (new_model, 400)):
            print(f"MiB after each {count // 8} of {count} × {request.__name__}:", end="")
            for number in range(1, count + 1):
                server.result(server.submit(request(number)))
                if number % (count // 8) == 0:
                    print(f" {server.memory() / 2**20:.0f}", end="", flush=True)
            print()


if __name__ == "__main__":
    main()
