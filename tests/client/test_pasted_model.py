"""A model that is text, from the client to a worker and back."""

import numpy as np
import pytest

from epimap_client import Client

TEXT = """
town in a, b
gamma = 0.25; beta = R0*gamma; size = [400, 600]
S[town] -> I[town]: rate beta*sum(I)/1000
I[town] -> R[town]: probability gamma
S[town](0) = size[town] - I[town]; I[a](0) = 8
"""


def test_a_sweep_and_an_ensemble_take_text(either_service):
    axes = [{"parameter": "R0", "values": [0.5, 3]}]
    model = {"text": TEXT, "parameters": {"R0": 3}}
    with Client(either_service.url) as client:
        swept = client.sweep(model=TEXT, axes=axes, measures=["R0"]).result()
        runs = client.ensemble(model=model, steps=1, runs=4000, seed=1, outputs=["S"]).result()
    assert swept.measures["R0"] == pytest.approx([0.5, 3])
    assert [each.code for each in swept.warnings] == ["inferred"]
    assert runs.mean["S"][1] == pytest.approx(992 * np.exp(-0.75 * 8 / 1000), abs=0.15)
