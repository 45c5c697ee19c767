"""Real service processes for tests and benchmarks."""

import os
import signal
import socket
import subprocess
import sys
import time

import httpx


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition, seconds=90):
    """Wait for a true value. The bound only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return value


def environment(**settings):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("EPIMAP_")}
    return inherited | {f"EPIMAP_{name.upper()}": str(value) for name, value in settings.items()}


class Server:
    """`epimap serve` on a free port. Keywords are settings, as in `threads=1`."""

    def __init__(self, directory, command=(sys.executable, "-m", "epimap_service"), **settings):
        self.directory, self.command, self.port = directory, command, free_port()
        self.settings = {"data_dir": directory / "data", **settings}
        self.url = f"http://127.0.0.1:{self.port}"
        self.log = directory / "service.log"
        self.http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.stop(signal.SIGKILL)
        self.http.close()

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [*self.command, "serve", "--port", str(self.port)],
                env=environment(**self.settings),
                cwd=self.directory,
                stdout=log,
                stderr=log,
            )
        until(self._answers)

    def _answers(self):
        assert self.process.poll() is None, self.log.read_text()
        try:
            return self.http.get("/health").is_success
        except httpx.TransportError:
            return False

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        self.process.wait(60)

    def submit(self, request, path="/sweeps", **options):
        reply = self.http.post(path, json=request, **options)
        assert reply.status_code == 202, reply.text
        return reply.json()["id"]

    def job(self, id, wait=0):
        return self.http.get(f"/jobs/{id}", params={"wait": wait}).raise_for_status().json()

    def result(self, id, form="json"):
        job = self.job(id, wait=110)
        assert job["status"] == "successful", job
        return self.http.get(f"/jobs/{id}/result", params={"format": form}).raise_for_status()
