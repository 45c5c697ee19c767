"""Keys, caps, logs and metrics."""

import json
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client.parser import text_string_to_metric_families

from epimap_service.cli import main
from epimap_service.http.access import require_safe_address
from epimap_service.settings import Settings
from tests.samples import BARRERA, plane
from tests.servers import Lab, Redis, Server, Worker, until
from tests.workers.long_job import ENDLESS, chunks

KEYS = ["alpha-0123456789", "beta-0123456789", "gamma-0123456789"]
ALPHA, BETA, GAMMA = ({"Authorization": f"Bearer {key}"} for key in KEYS)
PUBLIC = {"/health", "/ready", "/models", "/examples", "/examples/{name}"}


@pytest.fixture(scope="module", params=[Server, Lab], ids=["embedded", "celery"])
def keyed(request, tmp_path_factory):
    """Its `http` sends ALPHA unless it is told otherwise."""
    caps = {"max_queued_jobs": 1, "max_stored_bytes": 10**6, "max_backlog": 2, "threads": 2}
    with request.param(
        tmp_path_factory.mktemp("keyed"), api_keys=", ".join(KEYS), **caps
    ) as server:
        server.http.headers.update(ALPHA)
        yield server


def anonymous(server, method, path, authorization=None):
    request = server.http.build_request(method, path)
    del request.headers["authorization"]
    if authorization:
        request.headers["authorization"] = authorization
    return server.http.send(request, follow_redirects=True)


def test_every_route_but_the_public_ones_needs_a_key(keyed):
    for path, operations in anonymous(keyed, "GET", "/openapi.json").json()["paths"].items():
        for method, operation in operations.items():
            reply = anonymous(keyed, method, path.replace("{id}", "0"))
            closed = path not in PUBLIC
            assert (reply.status_code == 401) == closed, path
            assert ("401" in operation["responses"]) == ("security" in operation) == closed
    for path in ("/", "/docs", "/docs/assets/swagger-ui.css"):
        assert anonymous(keyed, "GET", path).is_success


@pytest.mark.parametrize("sent", ["Bearer", f"Bearer {KEYS[0]}x", f"Basic {KEYS[0]}", KEYS[0]])
def test_a_wrong_key_is_refused_and_not_repeated(keyed, sent):
    reply = anonymous(keyed, "GET", "/jobs", sent)
    assert (reply.status_code, reply.headers["www-authenticate"]) == (401, "Bearer")
    assert "Authorization: Bearer" in reply.json()["detail"]
    assert KEYS[0] not in reply.text


def test_a_key_sees_only_its_own_jobs(keyed):
    same = {"Idempotency-Key": "same"}
    mine, theirs = (keyed.submit(plane(2, 2), headers=key | same) for key in (ALPHA, BETA))
    assert mine != theirs
    for method, rest in [("GET", x) for x in ("", "/events", "/result")] + [("POST", "/cancel")]:
        assert keyed.http.request(method, f"/jobs/{mine}{rest}", headers=BETA).status_code == 404
    assert keyed.http.delete(f"/jobs/{mine}", headers=BETA).status_code == 404
    assert [job["id"] for job in keyed.http.get("/jobs", headers=BETA).json()["jobs"]] == [theirs]
    assert keyed.result(mine).is_success
    assert keyed.http.delete(f"/jobs/{theirs}", headers=BETA).is_success


def test_each_key_has_its_own_caps(keyed):
    def refusal(request):
        reply = keyed.http.post("/sweeps", json=request, headers=GAMMA)
        assert (reply.status_code, reply.headers["retry-after"]) == (429, "5")
        return reply.json()["detail"]

    assert "limit is 1000000 (setting EPIMAP_MAX_STORED_BYTES)" in refusal(plane(400, 400))
    id = keyed.submit(ENDLESS, headers=GAMMA)
    assert "limit is 1 (setting EPIMAP_MAX_QUEUED_JOBS)" in refusal(plane(2, 2))
    assert keyed.result(keyed.submit(plane(2, 2))).is_success
    keyed.http.post(f"/jobs/{id}/cancel", headers=GAMMA).raise_for_status()
    keyed.submit(plane(2, 2), headers=GAMMA)


def test_direct_calls_past_the_backlog_are_shed(keyed):
    slow = {"model": ENDLESS["model"], "transient": 9 * 10**6, "steps": 1}
    together = threading.Barrier(8)

    def call(key):
        together.wait()
        return keyed.http.post("/simulate", json=slow, headers=key)

    with ThreadPoolExecutor(8) as threads:
        *crowd, other = threads.map(call, [ALPHA] * 7 + [BETA])
    assert {reply.status_code for reply in crowd} == {200, 429}
    shed = next(reply for reply in crowd if reply.is_error)
    assert "limit is 2 (setting EPIMAP_MAX_BACKLOG)" in shed.json()["detail"]
    assert shed.headers["retry-after"] == "5"
    assert other.is_success
    assert keyed.http.post("/simulate", json={"model": BARRERA, "steps": 1}).is_success


def test_logs_tie_a_request_to_its_job_and_hold_no_secret(keyed):
    def logged(reply):
        id = reply.headers["x-request-id"]
        return until(lambda: [x for x in keyed.events() if x.get("request_id") == id])[0]

    reply = keyed.http.post("/sweeps", json=plane(2, 2), headers={"X-Request-ID": "figure-4"})
    id, line = reply.json()["id"], logged(reply)
    assert line.items() >= {"request_id": "figure-4", "job_id": id, "status": 202}.items()
    assert until(lambda: chunks(getattr(keyed, "worker", keyed), id))[0]["chunk"] == 0

    odd = keyed.http.get(f'/jobs/{KEYS[1]}%0A"?key={KEYS[2]}', headers={"X-Request-ID": 'a "b'})
    assert logged(odd)["path"] == '/jobs/[hidden]\n"'
    assert len(odd.headers["x-request-id"]) == 16
    text = keyed.log.read_text()
    assert "0123456789" not in text
    assert all(json.loads(line)["time"] for line in text.split("\n")[:-1])


def test_metrics_count_requests_by_route_and_jobs_by_status(keyed):
    def read():
        families = text_string_to_metric_families(keyed.http.get("/metrics").text)
        return {(x.name, *sorted(x.labels.values())): x.value for f in families for x in f.samples}

    before = read()
    id = keyed.submit(plane(2, 2))
    keyed.result(id)
    keyed.http.request("PROPFIND", "/no/such/route")
    after = read()
    for name in [
        ("epimap_requests_total", "/sweeps", "202", "POST"),
        ("epimap_requests_total", "/jobs/{id}/result", "200", "GET"),
        ("epimap_requests_total", "404", "other", "other"),
        ("epimap_request_seconds_count", "/sweeps"),
    ]:
        assert after[name] == before.get(name, 0) + 1
    assert after["epimap_jobs", "successful"] > before["epimap_jobs", "successful"]
    assert after["epimap_stored_bytes",] > before["epimap_stored_bytes",]
    assert after["epimap_store_up",] == 1


def test_a_request_that_outlasts_a_shutdown_is_told_to_ask_again(tmp_path):
    with Server(tmp_path) as server, socket.create_connection(("127.0.0.1", server.port)) as line:
        line.sendall(f"GET /jobs/{server.submit(ENDLESS)}?wait=600 HTTP/1.1\r\n\r\n".encode())
        server.http.get("/health")
        server.stop()
        assert line.recv(100).startswith(b"HTTP/1.1 503")


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "0"])
def test_an_address_past_loopback_needs_keys_or_consent(host, capsys):
    assert main(["serve", "--host", host]) == 2
    assert "EPIMAP_API_KEYS" in capsys.readouterr().err
    require_safe_address(host, Settings(api_keys="key"))
    require_safe_address(host, Settings(allow_open=True))
    require_safe_address("localhost", Settings())


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("REDIS_URL", "hunter2@localhost"),
        ("REDIS_URL", "redis://:hunter2/x@localhost"),
        ("REDIS_URL", "redis://:hunter2#x@localhost"),
        ("REDIS_URL", "redis://:hunter2@localhost:port"),
        ("REDIS_URL", "redis://localhost?password=hunter2"),
        ("REDIS_URL", "redis://:hunter2@[::1"),
        ("API_KEYS", "hunter2 hunter3"),
        ("API_KEYS", " , "),
    ],
)
def test_a_bad_secret_setting_is_explained_and_not_shown(monkeypatch, capsys, name, value):
    monkeypatch.setenv(f"EPIMAP_{name}", value)
    assert main(["worker", "--check"]) == 2
    printed = capsys.readouterr().err
    assert printed.startswith(f"epimap: EPIMAP_{name} must")
    assert "hunter" not in printed


def test_a_worker_needs_redis(capsys):
    assert main(["worker"]) == 2
    assert "needs EPIMAP_REDIS_URL" in capsys.readouterr().err


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_every_line_of_a_worker_s_log_is_json(tmp_path, how):
    with Redis(tmp_path) as redis, Worker(tmp_path, redis_url=redis.url) as worker:
        worker.stop(how)
    lines = [json.loads(line) for line in worker.log.read_text().splitlines()]
    assert any("Warm shutdown" in line["message"] for line in lines)
