"""What every store must do."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from epimap_workers.store import SHARED_ATTEMPTS, Job, JobGoneError, Quota, QuotaError
from tests.servers import until

ROOMY = Quota(100, 10**9)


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


def test_a_summary_waits_for_the_other_chunks(store):
    add(store, "a", total=3, summarised=True)
    first, second = store.claim(60), store.claim(60)
    store.put(second, {"x": b""})
    assert store.claim(60) is None
    store.put(first, {"x": b""})
    last = store.claim(60)
    assert (last.index, store.claim(60), store.job("a").status) == (2, None, "running")
    store.put(last, {"x": b""})
    assert store.job("a").status == "successful"


def test_a_runner_with_paused_chunks_gets_only_brief_ones_of_other_jobs(store):
    add(store, "long", total=9)
    add(store, "paused", total=9, brief=True)
    for lease in [store.claim(60), store.claim(60)]:
        store.release(lease)
    assert store.claim(60, ["paused"]) is None
    add(store, "brief", brief=True)
    store.release(lease := store.claim(60, ["paused"]))
    assert (lease.job, store.claim(60, ["paused"])) == ("brief", lease)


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


def test_a_job_reads_back_as_it_was_stored(store):
    job = add(store, "a", key="naïve/\x00 key", fingerprint="12", size=2**50, quota=Quota(1, 2**51))
    assert (
        store.job("a") == job == Job("a", "me", "sweep", 64, 2, 2**50, job.created, job.key, "12")
    )
    assert abs(job.created - time.time()) < 600
    assert store.request("a") == b"{}"
    store.end("a", "failed", "β overflowed")
    assert (store.job("a").status, store.job("a").error) == ("failed", "β overflowed")
    assert store.job("a").expires == pytest.approx(store.job("a").finished + 3600, abs=1e-3)
    assert store.job("b") is None


def test_parts_keep_every_byte(store):
    add(store, "a", total=1)
    parts = {"orbit/β": bytes(range(256)) * 2**12, "empty": b""}
    store.put(store.claim(60), parts)
    assert {name: store.part("a", 0, name) for name in parts} == parts
    store.delete("a")
    with pytest.raises(JobGoneError):
        store.part("a", 0, "empty")


def test_jobs_are_listed_newest_first(store):
    for id in "abcd":
        add(store, id)
    assert [job.id for job in store.jobs("me", 2, 1)] == ["c", "b"]
    assert store.jobs("me", 2, 4) == store.jobs("you", 2, 0) == []


def test_runners_at_once_never_share_a_chunk(store):
    add(store, "a", total=200)
    with ThreadPoolExecutor(8) as threads:
        leases = list(threads.map(store.claim, [60] * 220))
    assert sorted(lease.index for lease in leases if lease) == list(range(200))


def test_chunks_that_keep_dying_together_are_tried_apart(store):
    for id in "ab":
        add(store, id, total=1)
    for _ in range(SHARED_ATTEMPTS):
        for lease in [store.claim(60), store.claim(60)]:
            store.renew(lease, 0)
    first = store.claim(60)
    assert store.claim(60) is None
    add(store, "new", total=1)
    assert store.claim(60).job == "new"
    store.put(first, {"x": b""})
    assert {first.job, store.claim(60).job} == {"a", "b"}


def test_the_census_follows_every_change(store):
    def census():
        found = store.census()
        return {k: v for k, v in found.jobs.items() if v}, found.chunks_left, found.stored_bytes

    for id, total in zip("abcd", (1, 2, 4, 8), strict=True):
        add(store, id, total)
    store.put(store.claim(60), {"x": b""})
    store.put(store.claim(60), {"x": b""})
    store.end("c", "dismissed")
    assert census() == ({"accepted": 1, "running": 1, "successful": 1, "dismissed": 1}, 9, 300)
    for id in "abcdd":
        store.delete(id)
    assert census() == ({}, 0, 0)
    assert store.claim(60) is None


def test_an_expired_job_frees_its_key_and_its_quota(open_store):
    store, quota = open_store(keep_seconds=0.05), Quota(1, 100)
    add(store, "a", total=1, key="k", quota=quota)
    store.put(store.claim(60), {"x": b"1"})
    until(lambda: store.job("a") is None)
    assert store.jobs("me", 10, 0) == []
    assert add(store, "b", key="k", quota=quota).id == "b"
    with pytest.raises(JobGoneError):
        store.part("a", 0, "x")
