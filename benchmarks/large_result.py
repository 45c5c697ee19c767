"""The memory that a 1 GiB result takes: `python -m benchmarks.large_result`. Linux only."""

import tempfile
from pathlib import Path

from epimap.analysis.sweep.request import SweepRequest
from tests.servers import Lab, Server
from tests.workers.long_job import chaotic

MIB = 2**20
REQUEST = chaotic(668, 668, 100, measures=["orbit"], transient=0)


def measure(server):
    server.result(server.submit(chaotic(2, 2, 100)))
    idle = server.memory()
    id = server.submit(REQUEST)
    assert server.job(id, wait=110)["status"] == "successful"
    print(f"  computing: service {(server.memory('VmHWM') - idle) / MIB:.0f} MiB above idle")
    for form in ("npz", "json", "csv"):
        size, _ = server.download(id, form)
        peak = server.memory("VmHWM") - idle
        print(f"  {form:4} {size / MIB:5.0f} MiB sent: service {peak / MIB:.0f} MiB above idle")


def main():
    size = SweepRequest(**REQUEST).result_bytes
    print(f"A result of {size / MIB:.0f} MiB\nembedded")
    with tempfile.TemporaryDirectory() as home, Server(Path(home), threads=2) as server:
        measure(server)
    print("celery")
    with tempfile.TemporaryDirectory() as home, Lab(Path(home)) as lab:
        lab.redis.client.config_set("appendfsync", "always", "save", "")
        measure(lab)
        info = lab.redis.client.info()
        print(f"  Redis, for each byte of the result: {info['used_memory'] / size:.2f} counted,")
        print(f"  {lab.redis.memory('VmHWM') / size:.2f} resident at the peak,", end=" ")
        print(f"{info['aof_current_size'] / size:.2f} on disk")


if __name__ == "__main__":
    main()
