"""What every store must do."""

import sqlite3
import time
from contextlib import closing
from dataclasses import replace

import pytest

from epimap_workers.sqlite_store import SqliteStore
from epimap_workers.store import Job, JobGoneError, Quota, QuotaError, StoreError

ROOMY = Quota(100, 10**9)


@pytest.fixture
def store(tmp_path):
    with closing(SqliteStore(tmp_path / "jobs.sqlite", keep_seconds=3600)) as store:
        yield store


def add(store, id, total=2, quota=ROOMY, **fields):
    job = replace(Job(id, "me", "sweep", 64, total, 100, time.time()), **fields)
    return store.add(job, b"{}", quota)


def test_a_job_succeeds_with_its_last_chunk(store):
    add(store, "a")
    first, second = store.claim(60), store.claim(60)
    assert store.claim(60) is None
    store.put(second, {"x": b"2"})
    assert (store.job("a").status, store.job("a").done) == ("running", 1)
    store.put(first, {"x": b"1"})
    assert store.job("a").status == "successful"
    assert [store.part("a", index, "x") for index in (0, 1)] == [b"1", b"2"]


def test_a_chunk_stored_twice_counts_once(store):
    add(store, "a")
    lease = store.claim(60)
    store.put(lease, {"x": b"first"})
    store.put(lease, {"x": b"second"})
    assert (store.job("a").done, store.part("a", 0, "x")) == (1, b"first")


def test_a_lapsed_lease_uses_an_attempt_and_a_released_one_does_not(store):
    add(store, "a", total=1)
    assert store.claim(0).attempt == 1
    lease = store.claim(0)
    assert lease.attempt == 2
    assert store.renew(lease, 60)
    assert store.claim(60) is None
    store.release(lease)
    assert store.claim(60) == lease


def test_jobs_take_turns(store):
    add(store, "large", total=100)
    store.claim(60)
    add(store, "small")
    assert [store.claim(60).job for _ in range(5)] == ["small", "large", "small", "large", "large"]


def test_a_dismissed_job_gives_and_takes_no_more_chunks(store):
    add(store, "a", total=3)
    lease = store.claim(0)
    store.end("a", "dismissed")
    assert store.claim(60) is None
    assert not store.renew(lease, 60)
    store.put(lease, {"x": b"late"})
    store.end("a", "failed", "late")
    assert (store.job("a").status, store.job("a").done) == ("dismissed", 0)


def test_a_key_is_its_owners_until_the_job_is_deleted(store):
    assert add(store, "a", key="k").id == add(store, "b", key="k").id == "a"
    assert add(store, "c", key="k", owner="you").id == "c"
    store.delete("a")
    assert add(store, "d", key="k").id == "d"
    assert [job.id for job in store.jobs("me", 10, 0)] == ["d"]
    with pytest.raises(JobGoneError):
        store.request("a")


@pytest.mark.parametrize("quota", [Quota(1, 10**9), Quota(100, 150)])
def test_a_quota_counts_one_owners_live_jobs(store, quota):
    add(store, "a", quota=quota, key="k")
    with pytest.raises(QuotaError, match="limit"):
        add(store, "b", quota=quota)
    assert add(store, "again", quota=quota, key="k").id == "a"
    add(store, "c", quota=quota, owner="you")
    store.end("a", "dismissed")
    assert add(store, "d", quota=quota).id == "d"


def test_a_newer_format_is_refused_and_left_alone(tmp_path):
    path = tmp_path / "jobs.sqlite"
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    with pytest.raises(StoreError, match="format 99"):
        SqliteStore(path, 1)
    assert path.read_bytes() == before
