import numpy as np
import pytest

import epimap
from epimap.analysis.chunks import complete
from epimap.analysis.sweep.request import SweepRequest
from epimap.analysis.sweep.sweep import Sweep
from epimap.forms import encode
from tests.samples import BACKWARD, HENON, RICKER, changed, codes, plane, typed


def grid(model, count, measures=("basin",), **ranges):
    axes = [{"initial": k, "start": a, "stop": b, "count": count} for k, (a, b) in ranges.items()]
    return {"model": model, "axes": axes, "measures": list(measures)}


TWO_CHAOTIC = grid(typed({"x": "2.5*x - x^3"}), 400, x=(-1.5, 1.5))
TIED = changed(RICKER, birth_rate=5) | {"strains": 2}


def test_a_chaotic_attractor_is_one_attractor_and_escapes_have_no_label():
    found = epimap.sweep(**grid(HENON, 30, x=(-2, 2), y=(-1, 1)))
    assert [each.kind for each in found.attractors] == ["chaos"]
    assert (np.isnan(found.measures["basin"]) == (found.status == 2)).all()
    assert found.attractors[0].share == np.mean(found.status == 0)


def test_two_chaotic_attractors_are_two():
    found = epimap.sweep(**TWO_CHAOTIC)
    assert [(each.kind, each.share) for each in found.attractors] == [("chaos", 0.5)] * 2
    assert found.measures["basin"].tolist() == [0] * 200 + [1] * 200


def test_the_phases_of_a_cycle_are_one_attractor():
    found = epimap.sweep(**grid(typed({"x": "3.5*x*(1 - x)"}), 200, x=(0.01, 0.99)))
    assert [(each.period, each.share, len(each.points)) for each in found.attractors] == [(4, 1, 4)]


def test_a_continuum_is_one_attractor_with_its_range():
    request = grid(TIED, 40, I_1=(0.01, 1), I_2=(0.01, 1)) | {"initial": {"S": 1}}
    found = epimap.sweep(**request)
    (line,) = found.attractors
    assert (line.kind, line.continuum, line.share) == ("equilibrium", True, 1)
    # Identical strains keep the ratio that they start with.
    infected = line.points[0]["I_1"] + line.points[0]["I_2"]
    assert (line.min["I_1"], line.max["I_1"]) == pytest.approx((infected / 101, infected / 1.01))


def test_attractors_that_move_with_a_parameter_are_grouped_with_a_warning():
    request = grid(BACKWARD, 10, ("basin", "persists"), I=(0.05, 0.95))
    request["axes"].append({"parameter": "transmission", "start": 0.8, "stop": 1, "count": 100})
    found = epimap.sweep(**request)
    assert codes(found) == ["work_limit"]
    assert (found.measures["basin"] == found.measures["persists"]["I"]).all()


@pytest.mark.parametrize(
    "fields",
    [
        TWO_CHAOTIC,
        grid(TIED, 9, I_1=(0, 1), I_2=(0, 1)) | {"initial": {"S": 1}},
        plane(13, 11, measures=["basin", "persists", "invasion_exponent", "period"]),
    ],
)
def test_the_result_is_the_same_for_any_chunks(fields):
    request = SweepRequest(**fields)
    results = {b"".join(encode(complete(Sweep(request, size)), "json")) for size in (1, 37, 10**6)}
    assert len(results) == 1


def test_persists_agrees_with_the_sign_of_the_invasion_exponent():
    request = plane(24, 24, measures=["persists", "invasion_exponent"], steps=4000)
    found = epimap.sweep(**request | {"model": changed(RICKER, transmission=1)}).measures
    clear = np.abs(found["invasion_exponent"]) > 0.03
    assert 0.2 < found["persists"]["I"].mean() < 0.8
    assert (found["persists"]["I"] == (found["invasion_exponent"] > 0))[clear].all()


def test_persists_is_decided_by_the_exponent_after_an_underflow_but_not_after_absence():
    pause = {"transmission": {"at": [0, 1000], "values": [0, 5]}}
    model = changed(RICKER, recovery_rate=2) | {"schedules": pause}
    request = grid(model, 2, ("persists", "final"), I=(0, 1)) | {"initial": {"S": 1}}
    found = epimap.sweep(**request).measures
    assert (found["final"]["I"].tolist(), found["persists"]["I"].tolist()) == ([0, 0], [0, 1])


def test_cycles_in_phase_and_in_antiphase_are_two():
    model = typed({"x": "3.2*x*(1 - x)", "y": "3.2*y*(1 - y)"})
    found = epimap.sweep(**grid(model, 20, x=(0.1, 0.9), y=(0.11, 0.91)))
    gaps = [abs(each.points[0]["x"] - each.points[0]["y"]) for each in found.attractors]
    assert sorted(gaps) == pytest.approx([0, (4.2 * 0.2) ** 0.5 / 3.2], abs=1e-9)


def test_a_large_count_does_not_hide_the_basins_of_a_share():
    model = typed({"N": "N/2 + 1e8", "x": "x + x*(1 - x)*(x - 0.3)"})
    found = epimap.sweep(**grid(model, 50, x=(0.01, 0.99)))
    assert [each.share for each in found.attractors] == [0.3, 0.7]


def test_persists_is_by_compartment():
    given = {"birth_rate": 5, "dispersal": 0, "transmission_2": 0.01}
    model = changed(RICKER, **given) | {"family": "sis_patches"}
    found = epimap.attractor(model=model).compartments
    swept = epimap.sweep(**grid(model, 1, ("persists",), I_1=(1, 1))).measures["persists"]
    assert [found["I_1"].persists, found["I_2"].persists] == [True, False]
    assert [swept["I_1"][0], swept["I_2"][0]] == [1, 0]
