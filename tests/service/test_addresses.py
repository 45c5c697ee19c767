"""The names, prefixes, methods and origins that the service answers to."""

import pytest
from pydantic import ValidationError

from epimap_client import Client
from epimap_service.settings import Settings
from tests.samples import BARRERA, plane
from tests.servers import Server
from tests.workers.long_job import ENDLESS

KEY, SITE = {"Authorization": "Bearer hunter2"}, "https://lab.example"


@pytest.fixture(scope="module")
def proxied(tmp_path_factory):
    settings = {"root_path": "tools/epimap/", "cors_origins": f"{SITE}/", "api_keys": "hunter2"}
    with Server(tmp_path_factory.mktemp("proxied"), **settings) as server:
        yield server


def status_as(server, host):
    return server.http.get("/health", headers={"Host": host}).status_code


def test_with_no_keys_only_loopback_names_are_answered(service):
    own = ["localhost", "LocalHost.:80", "a.localhost", "127.0.0.1:1", "127.9.9.9", "[::1]:8000"]
    foreign = ["other.example", "localhost.other.example", "127.0.0.1.other.example:80", "0.0.0.0"]
    assert {status_as(service, host) for host in own} == {200}
    assert {status_as(service, host) for host in [*foreign, "[::]", "notlocalhost", ""]} == {421}
    refusal = service.http.get("/jobs", headers={"Host": "other.example"}).json()
    assert "EPIMAP_ALLOWED_HOSTS" in refusal["detail"]


@pytest.mark.parametrize(
    ("settings", "other"),
    [
        ({"allowed_hosts": "Lab.example, fd00::1"}, 421),
        ({"allowed_hosts": "lab.example,fd00::1", "allow_open": True}, 421),
        ({"allow_open": True}, 200),
    ],
)
def test_more_names_can_be_allowed(tmp_path, settings, other):
    with Server(tmp_path, **settings) as server:
        hosts = ["lab.example:443", "[fd00::1]:80", "other.example"]
        assert [status_as(server, host) for host in hosts] == [200, 200, other]


def test_with_keys_every_name_is_answered(proxied):
    assert status_as(proxied, "other.example") == 200


@pytest.mark.parametrize(
    "setting",
    [
        {"allowed_hosts": "lab.example:8000"},
        {"cors_origins": "lab.example"},
        {"cors_origins": "https://lab.example/page"},
        {"root_path": "/a b"},
        {"root_path": "/a/../b"},
        {"root_path": "https://lab.example/epimap"},
    ],
)
def test_a_setting_that_could_never_match_is_refused(setting):
    with pytest.raises(ValidationError, match="such as"):
        Settings(**setting)


def test_head_has_the_status_and_headers_of_get(either_service):
    http, job = either_service.http, either_service.submit(plane(3, 3))
    either_service.result(job)
    paths = ["/", "/docs", "/docs/assets/swagger-ui.css", "/health", "/models", "/jobs/0", "/none"]
    for path in [*paths, "/thresholds", f"/jobs/{job}", f"/jobs/{job}/result?format=csv"]:
        get, head = http.get(path), http.head(path)
        assert (head.status_code, head.content) == (get.status_code, b""), path
        for name in ("content-type", "content-length", "content-disposition"):
            assert head.headers.get(name) == get.headers.get(name), path


def test_head_does_not_follow_a_stream_of_events(embedded):
    job = embedded.submit(ENDLESS)
    assert "event-stream" in embedded.http.head(f"/jobs/{job}/events").headers["content-type"]
    assert embedded.http.delete(f"/jobs/{job}").status_code == 204


def test_allow_lists_every_method_of_the_path(service):
    for path, operations in service.http.get("/openapi.json").json()["paths"].items():
        expected = {*map(str.upper, operations), *["HEAD"] * ("get" in operations)}
        assert {*service.http.put(path).headers["allow"].split(", ")} == expected, path
    for path in ("/", "/docs/assets/swagger-ui.css"):
        assert service.http.put(path).headers["allow"] == "GET, HEAD"


@pytest.mark.parametrize("prefix", ["", "/tools/epimap"], ids=["stripped", "passed on"])
def test_routes_and_links_work_under_a_prefix(proxied, prefix):
    http = proxied.http
    for path in ("/", "/docs", "/docs/assets/swagger-ui.css", "/static/main.js"):
        assert http.get(prefix + path).status_code == 200, path
    assert http.get(f"{prefix}/openapi.json").json()["servers"] == [{"url": "/tools/epimap"}]
    assert http.get(f"{prefix}/jobs").status_code == 401
    assert http.put(f"{prefix}/jobs/0", headers=KEY).headers["allow"] == "DELETE, GET, HEAD"
    reply = http.post(f"{prefix}/sweeps", json=plane(2, 2), headers=KEY)
    assert reply.headers["location"] == f"/tools/epimap/jobs/{reply.json()['id']}"
    with Client(proxied.url + prefix, api_key="hunter2") as client:
        assert client.job(reply.json()["id"]).result().shape == [2, 2]


def test_the_pages_stay_under_the_prefix(proxied, page):
    requested, home = [], f"{proxied.url}/tools/epimap"
    page.on("request", lambda request: requested.append(request.url))
    with page.expect_response(f"{home}/models") as models:
        page.goto(home)
    assert models.value.ok
    page.goto(f"{home}/docs")
    block = page.locator(".opblock[id$=-health]")
    block.locator(".opblock-summary-control").click()
    with page.expect_response(f"{home}/health") as health:
        block.locator("button.execute").click()
    assert health.value.ok
    assert all(url.startswith((home, "data:", "blob:")) for url in requested)


def test_only_a_listed_site_may_call(proxied, service):
    def preflight(server, origin):
        asked = {"Method": "POST", "Headers": "authorization,content-type,idempotency-key"}
        headers = {f"Access-Control-Request-{name}": value for name, value in asked.items()}
        return server.http.options("/sweeps", headers=headers | {"Origin": origin})

    allow = "access-control-allow-origin"
    assert (preflight(proxied, SITE).status_code, preflight(proxied, SITE).headers[allow]) == (
        200,
        SITE,
    )
    assert allow not in preflight(proxied, "https://other.example").headers
    assert allow not in preflight(service, SITE).headers

    http, origin = proxied.http, {"Origin": SITE}
    refused = http.post("/thresholds", json={"model": BARRERA}, headers=origin)
    assert (refused.status_code, refused.headers[allow]) == (401, SITE)
    job = http.post("/sweeps", json=plane(2, 2), headers=KEY | origin)
    assert "Location" in job.headers["access-control-expose-headers"]
    assert http.post(f"{job.headers['location']}/cancel", headers=KEY | origin).is_success
