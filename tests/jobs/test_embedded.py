"""The embedded runner in real processes that are killed, starved of disk and restarted."""

import resource
import signal
import sys

import pytest

from tests.samples import BARRERA, plane
from tests.servers import Server, until

LONG = plane(128, 128, measures=["lyapunov", "final"], steps=40_000)
ENDLESS = plane(1, 1, steps=10**11)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM])
def test_a_job_resumes_after_a_restart_with_the_same_bits(tmp_path, service, how):
    with Server(tmp_path, threads=2) as server:
        id = server.submit(LONG)
        done = until(lambda: server.job(id)["progress"]["done"])
        waiting = server.submit(plane(3, 3))
        server.stop(how)
        server.settings["threads"] = 1
        server.start()
        progress = server.job(id)["progress"]
        assert done <= progress["done"] < progress["total"]
        assert server.result(id).content == service.result(service.submit(LONG)).content
        assert server.result(waiting).json()["shape"] == [3, 3]


def test_direct_calls_and_small_jobs_go_on_while_a_sweep_runs(tmp_path):
    with Server(tmp_path) as server:
        large = server.submit(plane(2000, 2000, steps=100_000))
        until(lambda: server.job(large)["status"] == "running")
        assert server.http.get("/health").is_success
        assert server.http.post("/simulate", json={"model": BARRERA, "steps": 9}).is_success
        assert server.result(server.submit(plane(3, 3))).json()["shape"] == [3, 3]
        assert server.job(large)["status"] == "running"


def test_cancelling_interrupts_a_chunk_and_frees_the_queue(tmp_path):
    with Server(tmp_path, threads=1, max_queued_jobs=1) as server:
        id = server.submit(ENDLESS)
        until(lambda: server.job(id)["status"] == "running")
        refused = server.http.post("/sweeps", json=plane(2, 2))
        assert (refused.status_code, refused.headers["retry-after"]) == (429, "5")
        assert "limit is 1 (setting EPIMAP_MAX_QUEUED_JOBS)" in refused.json()["detail"]
        assert server.http.get(f"/jobs/{id}/result").status_code == 409
        assert server.http.post(f"/jobs/{id}/cancel").json()["status"] == "dismissed"
        assert "cancelled" in server.http.get(f"/jobs/{id}/result").json()["detail"]
        assert server.result(server.submit(plane(2, 2))).is_success


def test_a_job_expires_and_its_space_is_freed(tmp_path):
    with Server(tmp_path, job_ttl_seconds=2) as server:
        id = server.submit(plane(100, 100, measures=["orbit"]))
        assert server.job(id, wait=100)["expires"] is not None
        until(lambda: server.http.get(f"/jobs/{id}").status_code == 404)
        assert server.http.get("/jobs").json() == {"jobs": []}
        file = tmp_path / "data" / "jobs.sqlite"
        until(lambda: server.http.get("/ready") and file.stat().st_size < 2**21)


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
@pytest.mark.parametrize("room", [3 * 2**20, 0])
def test_a_full_disk_fails_the_job_with_a_reason_and_harms_no_other(tmp_path, room):
    with Server(tmp_path) as server:

        def limit_files(size):
            resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (size, -1))

        kept = server.submit(plane(3, 3))
        before = server.result(kept).content
        id = server.submit(plane(300, 300, measures=["orbit"], steps=20_000))
        until(lambda: server.job(id)["status"] == "running")
        limit_files(room)
        job = server.job(id, wait=100)
        assert job["status"] == "failed"
        assert "disk" in job["error"]
        assert server.result(kept).content == before
        if not room:
            assert server.http.post("/sweeps", json=plane(2, 2)).status_code == 503
            assert "full" in server.http.get("/ready").json()["detail"]

        limit_files(-1)
        assert server.result(server.submit(plane(2, 2))).is_success
        assert until(lambda: server.job(id)["finished"])
