"""Addresses of format 1, which has no `v`.

Each was copied from the explorer of release dbb6e15, with the requests that it sent there, the
last row of its orbit and its R0.
"""

import json
from pathlib import Path

import pytest
from playwright.sync_api import expect

SAVED = json.loads(Path(__file__).with_name("saved_links.json").read_text())
VALID = [name for name, saved in SAVED.items() if saved["final"]]


@pytest.mark.parametrize("name", VALID)
def test_a_saved_link_keeps_its_meaning_also_once_its_text_is_edited(explorer, service, name):
    page, saved = explorer.page, SAVED[name]

    def check_numbers():
        reply = service.http.post("/simulate", json=explorer.sent("/simulate")[-1]).json()
        assert "series" in reply, reply
        final = {column: values[-1] for column, values in reply["series"].items()}
        assert final == pytest.approx(saved["final"], rel=1e-9)
        expect(page.locator("#orbit canvas")).to_be_visible()
        if saved["R0"] is not None:
            assert explorer.fact("R₀") == saved["R0"]
        assert bool(explorer.sent("/thresholds")) == ("/thresholds" in saved["requests"])

    explorer.open(saved["link"])
    expect(page.locator("#trouble")).to_be_hidden()
    for path, body in saved["requests"].items():
        assert explorer.sent(path)[-1] == body, path
    studied = saved["requests"].keys() & {"/sweeps", "/continuation", "/ensembles"}
    assert page.locator("#study canvas").is_visible() == bool(studied)
    check_numbers()

    box = explorer.field("Model text")
    if box.count():
        explorer.paste(box.input_value() + "# mine")
        assert explorer.sent("/simulate")[-1]["model"]["text"].endswith("# mine")
        check_numbers()


def test_a_link_saved_with_a_fault_opens_so_that_it_can_be_mended(explorer):
    explorer.open(SAVED["a mistyped formula"]["link"])
    expect(explorer.fault("Model text").locator("mark")).to_have_text("*")
    explorer.paste(explorer.field("Model text").input_value().replace("- *gamma", "- gamma"))
    assert explorer.fact("R₀") == 4
    assert explorer.field("Initial S").input_value() == "990"
