"""What HTTP adds to the analyses: forms, problems, queries and the job routes."""

import io
import json

import numpy as np
import pytest

import epimap
from tests.samples import BARRERA, RETURNING, RICKER, changed, plane

SIMULATE = {"model": BARRERA, "steps": 3}
FLAT = "recruits=1&death_rate=0.1&transmission=1&recovery_rate=1"


def problem(reply, status):
    assert reply.status_code == status, reply.text
    assert reply.headers["content-type"] == "application/problem+json"
    body = reply.json()
    assert body["status"] == status
    assert body.keys() >= {"type", "title", "detail"}
    return body


@pytest.mark.parametrize(
    ("query", "accept", "media"),
    [
        ("", "*/*", "application/json"),
        ("", "text/html,application/xml;q=0.9,*/*;q=0.8", "application/json"),
        ("", "text/csv", "text/csv"),
        ("", "text/csv, */*", "text/csv"),
        ("", "application/json;q=0.2, text/*;q=0.5", "text/csv"),
        ("", "application/octet-stream", "application/x-npz"),
        ("?format=NPZ", "application/json", "application/x-npz"),
    ],
)
def test_the_form_is_negotiated(service, query, accept, media):
    reply = service.http.post(f"/simulate{query}", json=SIMULATE, headers={"Accept": accept})
    assert reply.headers["content-type"].startswith(media)


def test_a_form_that_the_result_lacks_is_406(service):
    post = service.http.post
    assert "json, csv" in problem(post("/simulate?format=xls", json=SIMULATE), 406)["detail"]
    problem(post("/validate?format=csv", json={"model": BARRERA}), 406)
    problem(post("/simulate", json=SIMULATE, headers={"Accept": "application/xml"}), 406)


def test_a_table_carries_its_warnings_in_a_header(service):
    dying = {"model": RETURNING, "steps": 1000}
    reply = service.http.post("/simulate?format=csv", json=dying)
    assert reply.headers["epimap-warnings"] == "underflow"


def test_a_large_reply_is_streamed_whole(service):
    reply = service.http.post("/simulate", json={"model": RICKER, "steps": 200_000})
    assert reply.headers["transfer-encoding"] == "chunked"
    expected = epimap.simulate(model=RICKER, steps=200_000).series["S"]
    assert reply.json()["series"]["S"] == expected.tolist()


@pytest.mark.parametrize(
    ("extra", "place", "words"),
    [
        ("death_rate=0.2", "/model/parameters/death_rate", "repeated"),
        ("incidense=frequency", "/model/incidense", '"incidence"'),
        ("sigma=1", "/model/parameters/sigma", "recovery_rate"),
        ("strains=", "/model/strains", "number"),
        ("disease_death_rate=nan", "/model/parameters/disease_death_rate", "finite"),
    ],
)
def test_a_bad_query(service, extra, place, words):
    (error,) = problem(service.http.get(f"/thresholds?{FLAT}&{extra}"), 422)["errors"]
    assert error["pointer"] == place
    assert words in error["detail"]


def test_a_misspelt_option_is_not_ignored(service):
    reply = service.http.post("/simulate?fromat=csv", json=SIMULATE)
    assert '"format"' in problem(reply, 422)["detail"]


@pytest.mark.parametrize("chunked", [False, True])
def test_a_body_past_the_limit_is_413(service, chunked):
    body = b" " * 2**20 + json.dumps(SIMULATE).encode()
    reply = service.http.post("/simulate", content=iter([body]) if chunked else body)
    assert "limit is 1048576 (setting EPIMAP_MAX_BODY_BYTES)" in problem(reply, 413)["detail"]


def test_another_sites_page_cannot_post_a_form(service):
    def post(origin, kind):
        headers = {"Origin": origin, "Content-Type": kind}
        return service.http.post("/simulate", content=json.dumps(SIMULATE), headers=headers)

    problem(post("https://elsewhere.example", "text/plain"), 403)
    problem(post("null", "application/x-www-form-urlencoded"), 403)
    assert post(service.url, "text/plain").is_success
    assert post("https://elsewhere.example", "application/json; charset=utf-8").is_success


def test_wrong_routes_are_problems_too(service):
    assert "/sweeps" in problem(service.http.post("/sweep"), 404)["detail"]
    assert service.http.get("/simulate").headers["allow"] == "POST"
    problem(service.http.get("/simulate"), 405)


def test_a_jobs_life(either_service):
    service = either_service
    http, request = service.http, plane(90, 90, measures=["lyapunov", "period"])
    accepted = http.post("/sweeps", json=request)
    place, id = accepted.headers["location"], accepted.json()["id"]
    assert (accepted.status_code, accepted.json()["status"]) == (202, "accepted")

    with http.stream("GET", f"{place}/events") as stream:
        events = [json.loads(x[5:]) for x in stream.iter_lines() if x.startswith("data:")]
    done = [event["progress"]["done"] for event in events]
    assert done == sorted(done)
    assert events[-1] == http.get(place).json() == http.post(f"{place}/cancel").json()
    assert (events[-1]["status"], done[-1]) == ("successful", events[-1]["progress"]["total"])
    assert http.get("/jobs?limit=1").json()["jobs"] == events[-1:]

    with np.load(io.BytesIO(service.result(id, "npz").content)) as file:
        expected = epimap.sweep(**request).measures["lyapunov"]
        np.testing.assert_array_equal(file["measures/lyapunov"], expected)
    assert len(service.result(id, "csv").text.splitlines()) == 1 + 90 * 90

    assert http.delete(place).status_code == 204
    for path in ("", "/events", "/result"):
        problem(http.get(place + path), 404)


def test_an_idempotency_key_returns_the_same_job(either_service):
    service = either_service
    key, request = {"Idempotency-Key": "figure 4"}, plane(2, 2)
    first = service.submit(request, headers=key)
    assert service.submit(dict(reversed(request.items())), headers=key) == first
    reply = service.http.post("/sweeps", json=plane(2, 3), headers=key)
    assert "Idempotency-Key" in problem(reply, 422)["errors"][0]["detail"]


def test_thresholds_that_turn_out_to_need_an_orbit_get_the_same_answer_as_the_library(service):
    model = changed(RICKER, birth_rate=20, death_rate=1)
    reply = service.http.post("/thresholds", json={"model": model}).json()
    assert reply["demography"]["period"] == 2
    assert reply["invasion_exponent"] == epimap.thresholds(model=model).invasion_exponent
