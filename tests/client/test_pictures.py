import pickle

import pytest
from IPython.core.formatters import DisplayFormatter

from epimap_client import EpimapError, ServiceError
from tests.samples import BARRERA, plane


def displayed(value):
    """What a notebook is sent, by media type."""
    return DisplayFormatter().format(value)[0]


def test_a_notebook_shows_a_result_s_picture(client, tmp_path):
    result = client.simulate(model=BARRERA, steps=5)
    assert displayed(result)["image/png"] == result.save(tmp_path / "a.png").read_bytes()
    phase = result.picture("phase")
    assert displayed(phase)["image/png"] == phase != displayed(result)["image/png"]
    assert displayed(client.sweep(**plane(3, 3)).result())["image/png"].startswith(b"\x89PNG")


def test_a_notebook_shows_text_where_there_is_no_picture(client):
    copied = pickle.loads(pickle.dumps(client.simulate(model=BARRERA, steps=5)))
    for result in (client.thresholds(model=BARRERA), client.models(), copied):
        assert list(displayed(result)) == ["text/plain"]
        with pytest.raises(EpimapError):
            result.picture()


def test_an_unknown_plot_names_the_choices(client):
    with pytest.raises(ServiceError, match="Ask for series, phase or overlay"):
        client.simulate(model=BARRERA, steps=5).picture("fan")
