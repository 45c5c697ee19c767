"""What /validate finds out about a model's variables."""

import pytest

import epimap
from tests.samples import BARRERA, changed, epidemic, typed

OPEN = {"S": "0.98*S + 20 - n", "I": "0.8*I + n"}


def structure(model):
    return epimap.validate(model=model).structure


@pytest.mark.parametrize(
    ("formula", "is_count"),
    [
        ("C + n", True),
        ("C + 1", True),
        ("max(C, I)", True),
        ("1.03*C + I", True),
        ("n", True),
        ("(1 - mu)*C + I", True),
        ("0.9*C + I", False),
        ("C + I/(1 + C)", False),
    ],
)
def test_a_count_feeds_nothing_and_has_no_level_of_its_own(formula, is_count):
    found = structure(epidemic(OPEN | {"C": formula}, parameters={"mu": 0}))
    assert found.counts == ["C"] * is_count


@pytest.mark.parametrize(("waning", "counts"), [(0, ["R", "Days"]), (0.01, ["Days"])])
def test_a_parameter_of_0_switches_a_term_off(waning, counts):
    equations = {"S": "S - n + w*R", "I": "0.8*I + n", "R": "R - w*R + 0.2*I", "Days": "Days + R"}
    found = structure(epidemic(equations, parameters={"w": waning}))
    assert found.counts == counts
    assert {"S": 1, "I": 1, "R": 1} in found.conserved


@pytest.mark.parametrize(
    ("equations", "sums"),
    [
        ({"S": "S - n + I/5", "I": "I + n - I/5"}, [{"S": 1, "I": 1}]),
        ({"S": "max(0, S - n + I/5)", "I": "max(I + n - I/5, 0)"}, [{"S": 1, "I": 1}]),
        ({"S": "max(S - n, 0) + I/5", "I": "abs(I + n - I/5)"}, [{"S": 1, "I": 1}]),
        ({"S": "min(1, S - n + I/5)", "I": "min(S + I, I + n - I/5)"}, [{"S": 1, "I": 1}]),
        ({"S": "S - n + I/5", "I": "min(50, I + n - I/5)"}, []),
        ({"S": "S - n + 200*I", "I": "0.8*I + n/1000"}, [{"S": 1, "I": 1000}]),
        ({"S": "0.99*S + 0.01*(S + I) - n + I/5", "I": "0.79*I + n"}, [{"S": 1, "I": 1}]),
        ({"S": "(1 - 1e-9)*S - n + I/5", "I": "I + n - I/5"}, []),
        ({"S": "S - n + I/5 + 1e-9", "I": "I + n - I/5"}, []),
        ({"S": "S - n + I/5 - S*max(0, cos(2*pi*t/365) - 0.9999)", "I": "I + n - I/5"}, []),
    ],
)
def test_a_sum_is_conserved_only_if_nothing_leaks(equations, sums):
    assert structure(epidemic(equations, new_infections={})).conserved == sums


def test_the_catalogue_has_a_structure_too():
    assert structure(BARRERA).conserved == []
    closed = structure(changed(BARRERA, recruits=0, death_rate=0) | {"family": "sir"})
    assert (closed.conserved, closed.hosts) == ([{"S": 1, "I": 1, "R": 1}], ["S", "R"])


@pytest.mark.parametrize(
    "S", ["0.98*S + 20 - n", "S - n + 0.2*I", "0.995*S - n + 0.2*I", "S*exp(1 - S/900) - n + I"]
)
def test_the_reservoir_is_the_carrier_and_not_the_susceptible(S):
    equations = {"W": "0.99*W + 2*I - 1e-9*S*W", "S": S, "I": "0.8*I + n"}
    found = structure(epidemic(equations, n="1e-4*S*W"))
    assert (found.carriers, found.hosts) == (["I", "W"], ["S"])


@pytest.mark.parametrize("S", ["S - n + 0.2*I", "1.1*(S + I)/(1 + 1e-4*(S + I)) - n - 0.8*I"])
def test_infection_from_outside_does_not_make_the_susceptible_carriers(S):
    model = epidemic({"S": S, "I": "0.8*I + n"}, n="S*(1e-4*I + 1e-3)")
    assert structure(model).carriers == ["I"]


@pytest.mark.parametrize(
    ("more", "strains", "feeds"),
    [
        ({}, {"A": ["A"], "B": ["B"]}, {}),
        ({"B": "0.8*B + b + 0.01*A"}, {"A": ["A"], "B": ["B"]}, {"A": ["B"]}),
        ({"A": "0.8*A + a + 0.01*B", "B": "0.8*B + b + 0.01*A"}, {"A": ["A", "B"]}, {}),
        ({"H": "0.9*H + 0.1*B"}, {"A": ["A"], "B": ["B", "H"]}, {}),
        ({"H": "0.9*H + 0.1*(A + B)"}, {"A": ["A"], "B": ["B"]}, {}),
        (
            {"H": "0.5*H + A*B/1e3", "A": "0.8*A + a + H/4", "B": "0.8*B + b + H/4"},
            {"A": ["A", "H"], "B": ["B", "H"]},
            {},
        ),
    ],
)
def test_strains(more, strains, feeds):
    equations = {"S": "0.98*S + 20 - a - b", "A": "0.8*A + a", "B": "0.8*B + b"} | more
    fields = {"definitions": {"a": "3e-4*S*A", "b": "5e-4*S*B"}, "infected": [*equations][1:]}
    for new in ({}, {"A": "a", "B": "b"}):
        found = structure(typed(equations, new_infections=new, **fields))
        assert (found.strains, found.feeds) == (strains, feeds)


@pytest.mark.parametrize(
    ("fields", "time"),
    [
        ({}, ("none", None, None)),
        ({"schedules": {"b": {"cycle": [1e-4, 2e-4]}}}, ("season", 2, None)),
        ({"schedules": {"b": {"at": [30], "values": [0]}}}, ("ends", None, 30)),
        ({"n": "b*S*I*(1 + cos(t))"}, ("irregular", None, None)),
    ],
)
def test_time(fields, time):
    equations = OPEN | {"Cost": "Cost + I*exp(-0.03*t)"}
    model = epidemic(equations, **{"n": "b*S*I", "parameters": {"b": 1e-4}} | fields)
    assert tuple(vars(structure(model).time).values()) == time
