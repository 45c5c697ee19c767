"""Chunks as format 1 lays them out, written here byte by byte, still give their results."""

import io
import struct

import numpy as np

from epimap.analysis.stochastic.ensemble import Ensemble
from epimap.analysis.sweeps.sweep import Sweep
from epimap.output.tree import loaded
from epimap.requests.ensemble import EnsembleRequest
from epimap.requests.sweep import SweepRequest
from tests.samples import LOGISTIC_MAP, typed


def test_a_sweep_with_basins():
    axes = [{"initial": "T", "values": [0.1, 9, 0.2]}]
    fields = {"axes": axes, "measures": ["final", "basin"]}
    # Sort, lap, period, first point, count; clock, state; low, high, least and most with a blend.
    table = struct.pack("<5q10d", 1, 1, 1, 0, 2, 0, 0.5, *[0.5, 1] * 4)
    parts = {"status": bytes([0, 2, 0]), "final/T": struct.pack("<3d", 0.5, np.nan, 0.5)}
    parts |= {"basin/fine": struct.pack("<3i", 0, -1, 0), "basin/fine/table": table}
    parts |= {"tally": b'{"status_2": 1}'}
    work = Sweep(SweepRequest(model=LOGISTIC_MAP, **fields), 3)
    found = loaded(work.result(lambda _, name: parts[name]))
    np.testing.assert_array_equal(found.measures["basin"], [0, np.nan, 0])
    np.testing.assert_array_equal(found.measures["final"]["T"], [0.5, np.nan, 0.5])
    assert [(x.kind, x.points, x.share) for x in found.attractors] == [
        ("equilibrium", [{"T": 0.5}], 2 / 3)
    ]
    assert [each.code for each in found.warnings] == ["diverged"]


def test_a_basin_whose_marks_hold_a_count_keeps_that_count():
    model = typed({"n": "n + 1", "x": "x/2 + 1"})
    fields = {"axes": [{"initial": "x", "values": [0]}], "measures": ["basin"]}
    box = [2000, 2, 1, 4047, 2, 2]
    table = struct.pack("<5q15d", 4, 0, 0, 0, 1, 0, 2000, 2, *box, *box)
    parts = {"status": bytes(1), "basin/fine": bytes(4), "basin/fine/table": table, "tally": b"{}"}
    (found,) = (
        Sweep(SweepRequest(model=model, **fields), 1).result(lambda _, x: parts[x]).attractors
    )
    assert (found.min, found.max) == ({"n": 2000, "x": 2}, {"n": 4047, "x": 2})
    assert found.points[:2] == [{"n": 2000, "x": 2}, {"n": 2001, "x": 2}]


def test_an_ensemble_in_slabs():
    runs = 2**21
    request = EnsembleRequest(model=LOGISTIC_MAP, initial={"T": 1}, steps=2, runs=runs, seed=1)
    parts = {"extinct": bytes(24), "negative": b"[1]"}
    for slab, sizes in enumerate([[1, 3], [7]]):
        np.save(file := io.BytesIO(), np.outer(sizes, np.ones(runs)).astype(np.uint8))
        parts[f"T/{slab}"] = file.getvalue()
    found = Ensemble(request, runs).result(lambda _, name: parts[name])
    assert found.mean["T"].tolist() == [1, 3, 7]
    assert [(each.code, each.step) for each in found.warnings] == [("negative_recruitment", 1)]
