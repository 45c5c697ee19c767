import csv
import io
import json

import numpy as np
import pytest

import epimap
from epimap.analysis.chunks import complete
from epimap.analysis.sweep.request import SweepRequest
from epimap.analysis.sweep.sweep import Sweep
from epimap.forms import encode
from epimap.output import json_form
from epimap.output import tables as csv_form
from epimap.output.tree import loaded
from tests.samples import BARRERA, LOGISTIC_MAP, RICKER, changed, plane


def written(result, form):
    return b"".join(encode(result, form))


def rows(result):
    return list(csv.DictReader(io.StringIO(written(result, "csv").decode())))


def arrays(result):
    with np.load(io.BytesIO(written(result, "npz"))) as file:
        return dict(file)


@pytest.fixture(params=[3, 50, 2**16])
def sweep(request, monkeypatch):
    """A result still in its chunks, and the same in memory, encoded in pieces of several sizes."""
    monkeypatch.setattr(json_form, "PIECE", request.param)
    monkeypatch.setattr(csv_form, "PIECE", request.param)
    fields = plane(5, 4, measures=["orbit", "final", "period"], keep=7)
    fields["axes"][0]["start"] = -10
    lazy = complete(Sweep(SweepRequest(**fields), chunk_size=3))
    return lazy, loaded(lazy)


def test_a_sweep_as_json(sweep):
    lazy, whole = sweep
    measures = json.loads(written(lazy, "json"))["measures"]
    orbit = np.array(measures["orbit"]["I"], float)
    np.testing.assert_array_equal(orbit, whole.measures["orbit"]["I"])
    assert {type(period) for row in measures["period"] for period in row} == {int, type(None)}


def test_a_sweep_as_npz(sweep):
    lazy, whole = sweep
    found = arrays(lazy)
    np.testing.assert_array_equal(found["measures/orbit/S"], whole.measures["orbit"]["S"])
    np.testing.assert_array_equal(found["status"], whole.status)
    assert found["axes/1/name"] == "death_rate"
    assert "out of range" in found["warnings"][0]


def test_a_sweep_as_csv(sweep):
    lazy, whole = sweep
    table = rows(lazy)

    def column(name):
        return np.array([row[name] or "nan" for row in table], float).reshape(5, 4, 7)

    np.testing.assert_array_equal(column("orbit_T"), whole.measures["orbit"]["T"])
    for step in range(7):
        np.testing.assert_array_equal(column("final_I")[..., step], whole.measures["final"]["I"])
    assert column("death_rate")[2, :, 3].tolist() == whole.axes[1].values.tolist()
    assert column("t")[1, 1].tolist() == list(range(994, 1001))


def test_a_trajectory_keeps_every_digit_in_every_form():
    result = epimap.simulate(model=changed(RICKER, birth_rate=170, death_rate=2), steps=40_000)
    expected = result.series["I"].tolist()
    assert json.loads(written(result, "json"))["series"]["I"] == expected
    assert [float(row["I"]) for row in rows(result)] == expected
    assert arrays(result)["series/I"].tolist() == expected


def test_an_empty_trajectory_is_still_well_formed():
    result = epimap.simulate(model=changed(LOGISTIC_MAP, birth_rate=9), transient=99, steps=1)
    assert json.loads(written(result, "json"))["series"] == {"T": []}
    assert written(result, "csv") == b"t,T\n"
    assert arrays(result)["t"].size == 0


def test_thresholds_and_equilibria_as_tables():
    thresholds = epimap.thresholds(model=changed(BARRERA, transmission_2=2) | {"strains": 2})
    assert [(row["name"], row["wins"]) for row in rows(thresholds)] == [
        ("I_1", "false"),
        ("I_2", "true"),
    ]
    assert np.isnan(arrays(thresholds)["Rd"])
    equilibria = epimap.equilibria(model=BARRERA)
    assert float(rows(equilibria)[1]["I"]) == equilibria.equilibria[1].state["I"]
    assert arrays(equilibria)["equilibria/0/eigenvalues"][0] == pytest.approx(9.84120302847313)


def test_save_leaves_an_existing_file_alone_when_it_cannot_write_the_form(tmp_path):
    target = tmp_path / "result.xlsx"
    target.write_text("mine")
    with pytest.raises(epimap.FormatError, match="json, csv"):
        epimap.save(epimap.thresholds(model=BARRERA), target)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
