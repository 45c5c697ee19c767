"""The FastAPI application, and what lives as long as it does."""

from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager

from fastapi import FastAPI

from epimap.kernels.recurrence import warm_up
from epimap.version import __version__
from epimap_service import problems, schema
from epimap_service.incoming import Service
from epimap_service.routes import analyses, docs, jobs, status
from epimap_service.settings import Settings
from epimap_workers.embedded import EmbeddedPool
from epimap_workers.sqlite_store import SqliteStore
from epimap_workers.store import StoreError

_DIRECT_THREADS = 8


def open_service(settings: Settings) -> Service:
    """Raises `StoreError` if the job store cannot be opened."""
    directory = settings.data_dir.expanduser()
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise StoreError(f"EPIMAP_DATA_DIR cannot be made: {error}.") from error
    store = SqliteStore(directory / "jobs.sqlite", settings.job_ttl_seconds)
    direct = ThreadPoolExecutor(_DIRECT_THREADS, "epimap-direct")
    return Service(settings, store, EmbeddedPool(store, settings.threads), direct)


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    service: Service = app.state.service
    warm_up()
    service.runner.start()
    try:
        yield
    finally:
        service.direct.shutdown(wait=False, cancel_futures=True)
        service.runner.stop()
        service.store.close()


class Application(FastAPI):
    """The routes. Set `state.service` before serving them."""

    def __init__(self) -> None:
        super().__init__(
            title="Epimap",
            version=__version__,
            description="Simulate and analyse discrete-time epidemic models.",
            docs_url=None,
            redoc_url=None,
            lifespan=_lifespan,
        )
        problems.install(self)
        for routes in (analyses, jobs, status):
            self.include_router(routes.router)
        docs.install(self)

    def openapi(self) -> schema.Json:
        return schema.document(self)
