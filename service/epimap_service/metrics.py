"""What Prometheus reads. Requests are counted for this process, and jobs for the whole store."""

from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from epimap_service.backlog import Backlog
from epimap_workers.store import Store, StoreError

_SECONDS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100)


class Metrics(Collector):
    def __init__(self, store: Store, backlog: Backlog, workers: Callable[[], int]) -> None:
        self._store, self._backlog, self._workers = store, backlog, workers
        self.registry = CollectorRegistry()
        self._requests = Counter(
            "epimap_requests",
            "HTTP requests answered",
            ["method", "route", "status"],
            registry=self.registry,
        )
        self._seconds = Histogram(
            "epimap_request_seconds",
            "From a request's start to its reply's end",
            ["route"],
            buckets=_SECONDS,
            registry=self.registry,
        )
        ProcessCollector(registry=self.registry)
        self.registry.register(self)

    def count(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests.labels(method, route, status).inc()
        self._seconds.labels(route).observe(seconds)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        gauge = GaugeMetricFamily
        yield gauge("epimap_backlog", "Direct calls waiting or running", self._backlog.size)
        try:
            census, workers = self._store.census(), self._workers()
        except StoreError:
            census = None
        yield gauge("epimap_store_up", "Whether the job store answers", census is not None)
        if census:
            jobs = gauge("epimap_jobs", "Jobs in the store", labels=["status"])
            for status, count in census.jobs.items():
                jobs.add_metric([status], count)
            yield jobs
            yield gauge("epimap_chunks_left", "Chunks that active jobs lack", census.chunks_left)
            yield gauge("epimap_stored_bytes", "Results stored or on the way", census.stored_bytes)
            yield gauge("epimap_workers", "Workers taking chunks; 1 when embedded", workers)
