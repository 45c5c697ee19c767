import signal
from contextlib import ExitStack, closing

import pytest

from epimap_workers.redis_store import RedisStore
from epimap_workers.sqlite_store import SqliteStore
from tests.jobs.long_job import LONG
from tests.servers import Lab, Redis, Server, until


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


@pytest.fixture(scope="session")
def undisturbed(service):
    """The result of LONG from the embedded back end, with no fault."""
    return service.result(service.submit(LONG)).content


@pytest.fixture(scope="session")
def _embedded(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("embedded"), threads=2) as server:
        server.worker = server
        yield server


@pytest.fixture(scope="session")
def _lab(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("lab")) as lab:
        yield lab


def _mended(server, *parts):
    """As new, whatever the last test did. Most leave it running, which spares a start."""
    for part in parts:
        if part.process.poll() is None:
            part.process.send_signal(signal.SIGCONT)
            until(part.is_up)
        else:
            part.start()
    until(lambda: server.http.get("/jobs").is_success)
    for job in server.http.get("/jobs").json()["jobs"]:
        server.http.delete(f"/jobs/{job['id']}")
    return server


@pytest.fixture
def embedded(_embedded):
    """An embedded service that a test may harm. It is its own `worker`."""
    return _mended(_embedded, _embedded)


@pytest.fixture
def lab(_lab):
    """A service, a worker and a Redis that a test may harm, with default settings."""
    _mended(_lab, _lab.redis, _lab.worker, _lab)
    _lab.redis.client.config_set("maxmemory", 0)
    return _lab


@pytest.fixture(params=["embedded", "lab"], ids=["embedded", "celery"])
def server(request):
    return request.getfixturevalue(request.param)
