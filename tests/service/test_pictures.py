"""Asking for a picture over HTTP and from the command."""

import json

import pytest

from epimap_service.cli import main
from tests.samples import BARRERA, plane

ORBIT = {"model": BARRERA, "steps": 5}


@pytest.mark.parametrize(
    ("query", "accept", "media_type"),
    [
        ("", "image/svg+xml", "image/svg+xml"),
        ("plot=phase", "*/*", "image/png"),
        ("", "text/html,image/webp,*/*;q=0.8", "application/json"),
    ],
)
def test_accept_and_plot_choose_the_form(service, query, accept, media_type):
    reply = service.http.post(f"/simulate?{query}", json=ORBIT, headers={"Accept": accept})
    assert (reply.status_code, reply.headers["content-type"]) == (200, media_type)


@pytest.mark.parametrize(
    ("target", "body", "words"),
    [
        ("/simulate?format=png&plot=orbit", ORBIT, "Ask for series, phase or overlay."),
        ("/simulate?format=csv&plot=phase", ORBIT, "Ask for png, svg, pdf or eps."),
        ("/thresholds?plot=series", {"model": BARRERA}, "has no picture"),
    ],
)
def test_a_plot_that_is_not_there_is_406(service, target, body, words):
    reply = service.http.post(target, json=body)
    assert (reply.status_code, words in reply.json()["detail"]) == (406, True)


def test_a_job_s_plots_are_its_measures(service):
    id = service.submit(plane(4, 3, measures=["max", "lyapunov"]))
    assert b"<!-- Lyapunov exponent -->" in service.result(id, "svg").content
    url = f"/jobs/{id}/result?format=svg&plot="
    assert b"<!-- max T -->" in service.http.get(url + "max:T").content
    assert service.http.get(url + "period").json()["detail"].endswith("lyapunov or max.")


def test_the_option_comes_before_the_file_s_plot_which_only_pictures_read(tmp_path, capsys):
    request, out = tmp_path / "request.json", tmp_path / "out.svg"
    request.write_text(json.dumps({"path": "/simulate", "body": ORBIT, "plot": "nothing"}))
    assert main(["run", str(request), "--out", str(out)]) == 2
    assert 'no plot "nothing"' in capsys.readouterr().err
    assert main(["run", str(request), "--out", str(out), "--plot", "phase"]) == 0
    assert b"<!-- start -->" in out.read_bytes()
    assert main(["run", str(request), "--out", str(tmp_path / "out.csv")]) == 0
