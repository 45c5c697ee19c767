from contextlib import ExitStack, closing

import pytest

from epimap_workers.redis_store import RedisStore
from epimap_workers.sqlite_store import SqliteStore
from tests.servers import Redis


@pytest.fixture(scope="session")
def _redis(tmp_path_factory):
    with Redis(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture
def redis(_redis):
    """An empty Redis that nothing else uses."""
    _redis.client.flushall()
    _redis.client.config_set("maxmemory", 0, "maxmemory-policy", "noeviction")
    return _redis


@pytest.fixture(params=["sqlite", "redis"])
def open_store(request, tmp_path):
    def opened(keep_seconds):
        if request.param == "sqlite":
            store = SqliteStore(tmp_path / "jobs.sqlite", keep_seconds)
        else:
            store = RedisStore(request.getfixturevalue("redis").url, keep_seconds)
        return stack.enter_context(closing(store))

    with ExitStack() as stack:
        yield opened


@pytest.fixture
def store(open_store):
    return open_store(keep_seconds=3600)
