import sys

import pytest

from epimap.analysis.sweeps.sweep import Sweep
from epimap.requests.sweep import SweepRequest
from epimap_workers import runner
from epimap_workers.jobs import result_of, submit
from epimap_workers.store import Quota, StoreError
from tests.samples import plane


def submitted(store, request):
    return submit(
        store, "sweep", SweepRequest(**request), owner="", key=None, quota=Quota(9, 10**9)
    )


def drain(store):
    while runner.run_next(store, lambda: False):
        pass


def test_a_chunk_that_raises_fails_its_job_alone(store, monkeypatch):
    bad, good, run = submitted(store, plane(3, 3)), submitted(store, plane(2, 2)), Sweep.run

    def fragile(self, index):
        if self.request.points == 9:
            raise MemoryError("no room for the orbit")
        return run(self, index)

    monkeypatch.setattr(Sweep, "run", fragile)
    drain(store)
    assert store.job(bad.id).status == "failed"
    assert store.job(bad.id).error == "Chunk 0 raised MemoryError: no room for the orbit"
    assert store.job(good.id).status == "successful"


def test_a_chunk_whose_workers_keep_dying_fails_its_job(store):
    job = submitted(store, plane(2, 2))
    for _ in range(runner.MOST_ATTEMPTS):
        store.claim(0)
    drain(store)
    assert "each time its worker died" in store.job(job.id).error


def test_chunks_from_two_kinds_of_processor_are_warned_of(store, monkeypatch):
    job = submitted(store, plane(100, 100))
    runner.run_next(store, lambda: False)
    monkeypatch.setattr(runner, "processor", lambda: ("another", ""))
    drain(store)
    warning = result_of(store, store.job(job.id)).warnings[-1]
    assert warning.code == "mixed_workers"
    assert "on another" in warning.message


def test_a_finished_chunk_waits_for_a_store_that_is_away(store, monkeypatch):
    job, put, outages = submitted(store, plane(2, 2)), store.put, [StoreError("away")] * 2

    def unsteady(lease, parts):
        if outages:
            raise outages.pop()
        put(lease, parts)

    monkeypatch.setattr(runner, "RENEW_SECONDS", 0.01)
    monkeypatch.setattr(store, "put", unsteady)
    assert runner.run_next(store, lambda: False)
    assert store.job(job.id).status == "successful"


def test_a_process_told_to_exit_hands_its_chunk_back(store, monkeypatch):
    submitted(store, plane(2, 2))
    monkeypatch.setattr(Sweep, "run", lambda self, index: sys.exit())
    with pytest.raises(SystemExit):
        drain(store)
    assert store.claim(60).attempt == 1
