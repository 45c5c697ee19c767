"""Skipping periods gives what the full iteration gives."""

import math

import numpy as np
import pytest

import epimap
from epimap.analysis.sweep import shortcut
from epimap.kernels.recurrence import Batch
from tests.samples import BARRERA, LOGISTIC_MAP, RICKER, changed, plane

OFFSETS = np.concatenate([sign * 10.0 ** -np.arange(1, 12, 0.25) for sign in (1, -1)])
EXACT = ["final", "orbit", "min", "max"]


def around(model, name, value, **fields):
    axes = [{"parameter": name, "values": value + OFFSETS}]
    return {"model": model, "axes": axes, "transient": 1003, "steps": 20_011} | fields


SWEEPS = {
    "plane": plane(40, 40),
    "no transient": plane(20, 20, transient=0),
    "flip": around(LOGISTIC_MAP, "birth_rate", 3),
    "second flip": around(LOGISTIC_MAP, "birth_rate", 1 + math.sqrt(6)),
    "intermittency": around(LOGISTIC_MAP, "birth_rate", 1 + math.sqrt(8)),
    "superstable": around(LOGISTIC_MAP, "birth_rate", 2),
    "divergence": around(LOGISTIC_MAP, "birth_rate", 4, initial={"T": 0.5}),
    "threshold": around(BARRERA, "transmission", 1 / 14.252615517675887),
    "absent strain": around(RICKER, "transmission", 0.2, initial={"S": 1}),
    "rare strain": around(
        RICKER | {"strains": 2}, "transmission_2", 6, initial={"S": 1, "I_1": 1, "I_2": 1e-250}
    ),
    "spiral": around(changed(RICKER, birth_rate=3, disease_death_rate=2), "transmission", 2),
}


@pytest.mark.parametrize("request_", SWEEPS.values(), ids=list(SWEEPS))
def test_the_answer_is_that_of_the_full_iteration(monkeypatch, request_):
    request_ = request_ | {"measures": [*EXACT, "mean", "lyapunov"], "keep": 5}
    skipped, advance = [], Batch.advance_until_repeat

    def counted(*arguments):
        left, before = advance(*arguments)
        skipped[-1] += left.sum()
        return left, before

    monkeypatch.setenv("EPIMAP_THREADS", "1")
    monkeypatch.setattr(Batch, "advance_until_repeat", counted)
    results = []
    for period in (shortcut.COMMON_PERIOD, 10**9):
        monkeypatch.setattr(shortcut, "COMMON_PERIOD", period)
        skipped.append(0)
        results.append(epimap.sweep(**request_))
    quick, full = (result.measures for result in results)

    assert skipped[0] > skipped[1] == 0
    np.testing.assert_array_equal(*(result.status for result in results))
    for name in full["final"]:
        for measure in EXACT:
            np.testing.assert_array_equal(quick[measure][name], full[measure][name])
        np.testing.assert_allclose(quick["mean"][name], full["mean"][name], rtol=1e-13)
    monkeypatch.undo()
    alone = epimap.sweep(**request_ | {"measures": ["lyapunov"]}).measures
    # As factors, since a slope near 0 has few digits on either path. An orbit that all but
    # repeats has the exponent of its own last period.
    for measures in (quick, alone):
        factors = np.exp(measures["lyapunov"]), np.exp(full["lyapunov"])
        np.testing.assert_allclose(*factors, rtol=1e-5, atol=1e-14)
