import math

import pytest

import epimap
from tests.samples import (
    BARRERA,
    CLOSED_SIR,
    HENON,
    RICKER,
    TYPED_RICKER,
    changed,
    codes,
    logistic,
    typed,
)


@pytest.mark.parametrize(("period", "count"), [*enumerate([2, 1, 2, 3, 6, 9, 18, 30, 56, 99], 1)])
def test_the_full_logistic_map_has_one_cycle_for_each_binary_necklace(period, count):
    found = epimap.cycles(model=logistic(4), period=period, bounds={"x": [0, 1]})
    assert (len(found.cycles), found.warnings) == (count, [])
    radii = [each.spectral_radius for each in found.cycles if each.points[0]["x"]]
    assert radii == pytest.approx([2**period] * len(radii), rel=1e-7)


@pytest.mark.parametrize(
    ("period", "count"), [*enumerate([2, 1, 0, 1, 0, 2, 4, 7, 6, 10, 14, 19], 1)]
)
def test_henon_s_cycles_as_counted_by_galias(period, count):
    found = epimap.cycles(model=HENON, period=period, bounds={"x": [-2, 2], "y": [-2, 2]})
    assert len(found.cycles) == count
    for each in found.cycles:
        determinant = math.prod(complex(z.re, z.im) for z in each.eigenvalues)
        assert determinant == pytest.approx((-0.3) ** period, rel=1e-7)


def test_a_fixed_point_at_its_flip_is_no_2_cycle():
    assert epimap.cycles(model=logistic(3), period=2).cycles == []
    assert len(epimap.cycles(model=logistic(3.0001), period=2).cycles) == 1


def test_a_search_that_cannot_finish_says_so():
    found = epimap.cycles(model=logistic(4), period=18, bounds={"x": [0, 1]})
    assert "work_limit" in codes(found)


def test_a_cycling_host_has_a_disease_free_and_an_endemic_cycle():
    found = epimap.cycles(model=changed(RICKER, birth_rate=20, death_rate=1), period=2).cycles
    summary = [(each.stability, each.points[0]["I"] > 0) for each in found]
    assert summary == [("stable", True), ("unstable", False)]
    assert sorted(x["T"] for x in found[0].points) == pytest.approx([2.5141628395, 4.9943647618])


def test_cycles_under_seasons_start_at_step_0_and_equilibria_point_to_them():
    model = typed({"x": "x/2 + u"}, schedules={"u": {"cycle": [7, 0, 0]}})
    (cycle,) = epimap.cycles(model=model, period=3).cycles
    assert [each["x"] for each in cycle.points] == pytest.approx([2, 8, 4])
    assert epimap.cycles(model=model, period=6).cycles == []
    with pytest.raises(epimap.RequestError, match="/cycles for period 3"):
        epimap.equilibria(model=model)


def test_the_search_finds_the_equilibria_that_algebra_does():
    ours = epimap.equilibria(model=RICKER)
    theirs = epimap.equilibria(model=TYPED_RICKER)
    assert (ours.complete, theirs.complete) == (True, False)
    for a, b in zip(ours.equilibria, theirs.equilibria, strict=True):
        assert (b.kind, b.stability) == (a.kind, a.stability)
        assert b.state == pytest.approx({name: a.state[name] for name in "SI"}, rel=1e-12, abs=0)


def test_bounds_limit_the_answer_and_the_default_box_is_stated():
    found = epimap.equilibria(model=HENON, bounds={"x": [0, 2]})
    assert [each.kind for each in found.equilibria] == ["other"]
    assert found.bounds["x"] == [0, 2]
    assert found.bounds["y"][0] < 0 < found.bounds["y"][1]


def test_a_closed_population_s_disease_free_states_are_one_continuum():
    found = epimap.equilibria(model=CLOSED_SIR, initial={"S": 990, "I": 10}).equilibria
    assert [(each.kind, each.continuum) for each in found] == [("disease_free", True)]
    assert sum(found[0].state.values()) == pytest.approx(1000)


@pytest.mark.parametrize("recruits", [1e-4, 1, 1e7])
def test_seir_has_its_two_equilibria_at_any_scale(recruits):
    given = {"recruits": recruits, "transmission": 1 / recruits, "progression_rate": 0.3}
    found = epimap.equilibria(model=changed(BARRERA, **given) | {"family": "seir"}).equilibria
    summary = [(each.kind, each.stability) for each in found]
    assert summary == [("disease_free", "unstable"), ("endemic", "stable")]


def test_an_absent_strain_s_huge_multiplier_makes_no_false_cycles():
    caught = "S*(1 - exp(-8*(1 + cos(2*pi*t/52)/4)*I/1e6))"
    equations = {"S": f"S - {caught} + (1e6 - S)/2600", "I": f"{caught} + 0.5*I"}
    request = {"model": typed(equations, infected=["I"]), "initial": {"S": 6e4, "I": 100}}
    found = epimap.cycles(**request, period=1).cycles
    assert [each.points for each in found] == [[pytest.approx({"S": 1e6, "I": 0})]]


def test_a_period_times_a_season_is_bounded():
    model = typed({"x": "0.5*x + y + cos(2*pi*t/3650)", "y": "0.1*x"})
    with pytest.raises(epimap.RequestError, match=r"period of 7475200 steps.*EPIMAP_MAX_NUMBERS"):
        epimap.cycles(model=model, initial={"x": 1}, period=4096)
