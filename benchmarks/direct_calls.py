"""Direct calls under wrk, alone and during a sweep: `python -m benchmarks.direct_calls`."""

import json
import re
import subprocess
import tempfile
from pathlib import Path

from tests.samples import BARRERA
from tests.servers import Server
from tests.workers.long_job import HUGE

SIMULATE = json.dumps({"model": BARRERA, "steps": 100})
QUERY = "/thresholds?recruits=1&death_rate=0.1&recovery_rate=1&transmission="
CALLS = {
    "GET /health": 'wrk.format("GET", "/health")',
    "GET /thresholds": f'wrk.format("GET", "{QUERY}" .. math.random())',
    "POST /simulate": f"""wrk.format("POST", "/simulate", nil, '{SIMULATE}')""",
}
MILLISECONDS = {"us": 1e-3, "ms": 1, "s": 1e3}


def load(server, request):
    """Requests a second, and the 99th percentile in milliseconds, over eight connections."""
    script = server.directory / "request.lua"
    script.write_text(f"request = function() return {request} end")
    command = ["wrk", "-t1", "-c8", "-d3s", "--latency", "-s", script, server.url]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert not re.search("Non-2xx|Socket errors", report), report
    number, unit = re.search(r"99%\s+([\d.]+)(\w+)", report).groups()
    return float(re.search(r"Requests/sec:\s+([\d.]+)", report)[1]), float(number) * MILLISECONDS[
        unit
    ]


def main():
    with tempfile.TemporaryDirectory() as home, Server(Path(home), threads=2) as server:
        rounds = [{name: load(server, call)[0] for name, call in CALLS.items()} for _ in range(2)]
        rates = {name: max(each[name] for each in rounds) for name in CALLS}
        job = server.submit(HUGE)
        for name, call in CALLS.items():
            share, slowest = rates[name] / rates["GET /health"], load(server, call)[1]
            print(f"{name:16}{rates[name]:6.0f} a second, {share:.2f} of /health;", end=" ")
            print(f"p99 during a sweep {slowest:.0f} ms")
        assert server.job(job)["status"] == "running"


if __name__ == "__main__":
    main()
