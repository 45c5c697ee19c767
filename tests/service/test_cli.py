import io
import json

import numpy as np
import pytest

from epimap_service.cli import main
from tests.samples import BARRERA, RETURNING, plane


@pytest.fixture
def file(tmp_path):
    def write(path, body=None, encoding="utf-8"):
        request = {"method": "POST", "path": path, "body": body} if body else {"path": path}
        (tmp_path / "request.json").write_text(json.dumps(request), encoding)
        return str(tmp_path / "request.json")

    return write


def test_run_prints_a_flat_query(file, capsys):
    path = "/thresholds?recruits=1&death_rate=0.1&transmission=1&recovery_rate=1"
    assert main(["run", file(path, encoding="utf-16")]) == 0
    assert json.loads(capsys.readouterr().out)["R0"] == pytest.approx(14.2526, abs=5e-5)


@pytest.mark.parametrize("form", ["json", "csv", "npz"])
def test_run_writes_what_the_service_sends(file, service, tmp_path, form):
    request, out = plane(9, 5, measures=["period", "max"]), tmp_path / f"out.{form}"
    assert main(["run", file("/sweeps", request), "--out", str(out)]) == 0
    assert out.read_bytes() == service.result(service.submit(request), form).content
    if form == "npz":
        assert np.load(io.BytesIO(out.read_bytes()))["shape"].tolist() == [9, 5]


def test_run_prints_warnings_beside_the_result(file, capsys):
    request = {"model": RETURNING, "steps": 1000}
    assert main(["run", file("/simulate?format=csv", request)]) == 0
    printed = capsys.readouterr()
    assert printed.out.startswith("t,S,I,T\n")
    assert printed.err.startswith("warning: underflow: I falls")


@pytest.mark.parametrize(
    ("path", "body", "out", "words"),
    [
        ("/simulate", {"model": BARRERA}, "out.json", "/steps: steps is missing"),
        ("/sweep", {"model": BARRERA}, "out.json", '"/sweeps"'),
        ("/thresholds", {"model": BARRERA}, "out.txt", "json, csv"),
        ("/thresholds", {"model": BARRERA}, "nowhere/out.csv", "No such directory"),
    ],
)
def test_run_explains_and_writes_nothing(file, tmp_path, capsys, path, body, out, words):
    assert main(["run", file(path, body), "--out", str(tmp_path / out)]) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / out).exists()


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [("EPIMAP_THREADS", "many", 'EPIMAP_THREADS is "many"'), ("EPIMAP_DATA_DIR", __file__, "made")],
)
def test_serve_explains_a_bad_setting(monkeypatch, capsys, name, value, words):
    monkeypatch.setenv(name, value)
    assert main(["serve"]) == 2
    assert words in capsys.readouterr().err


DECAY = "% Zerfall f\u00fcr x\r\nx(t+1) = r*x\r\nx(0) = 8\r\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_run_simulates_a_model_that_is_text(tmp_path, capsys, encoding):
    (model := tmp_path / "decay.txt").write_bytes(DECAY.encode(encoding))
    assert main(["run", str(model), "--steps", "3", "--set", "r=1/2"]) == 0
    assert json.loads(capsys.readouterr().out)["series"] == {"x": [8, 4, 2, 1]}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "--steps 100"),
        (["--steps", "3"], "line 2, column 10"),
        (["--steps", "many", "--set", "r=2"], "steps"),
        (["--analysis", "threshold"], "/thresholds"),
    ],
)
def test_run_says_what_a_text_lacks(tmp_path, capsys, options, words):
    (model := tmp_path / "decay.txt").write_text(DECAY, "utf-8", newline="")
    assert main(["run", str(model), *options]) == 2
    assert words in capsys.readouterr().err


def test_run_does_not_ignore_options_beside_a_request(file, capsys):
    assert main(["run", file("/simulate", {"model": RETURNING, "steps": 9}), "--steps", "3"]) == 2
    assert "--steps" in capsys.readouterr().err
