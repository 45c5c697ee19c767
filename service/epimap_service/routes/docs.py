"""The schema's browser, served with no internet."""

from importlib.resources import files
from string import Template

from fastapi import FastAPI
from starlette.responses import HTMLResponse
from starlette.staticfiles import StaticFiles

from epimap_service.routes.jobs import EXAMPLE_ID

_PAGE = Template(files("epimap_service").joinpath("routes/docs.html").read_text("utf-8"))


def install(app: FastAPI) -> None:
    page = _PAGE.substitute(example_id=EXAMPLE_ID)
    app.add_route("/docs", lambda request: HTMLResponse(page), include_in_schema=False)
    app.mount("/docs/assets", StaticFiles(packages=[("fastapi_offline", "static")]))
