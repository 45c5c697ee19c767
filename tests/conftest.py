import os
import shutil

import pytest
from hypothesis import HealthCheck, settings
from playwright.sync_api import sync_playwright

from tests.servers import Lab, Server

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("EXAMPLES", 40)),
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.filter_too_much],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One real service with default settings, for tests that leave it as they found it."""
    with Server(tmp_path_factory.mktemp("service")) as server:
        yield server


@pytest.fixture(scope="session")
def celery_service(tmp_path_factory):
    """The same on Celery and Redis."""
    with Lab(tmp_path_factory.mktemp("celery")) as lab:
        yield lab


@pytest.fixture(params=["service", "celery_service"], ids=["embedded", "celery"])
def either_service(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def page():
    """A page in a real Chromium. Without one, CI fails and other machines skip."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=quiet)
        yield browser.new_page()
        browser.close()
