"""Groups, and formulas in parameters and starts."""

import numpy as np
import pytest

import epimap

CONTACT = np.array([[9.0, 3, 1], [2, 5, 0.5], [0.3, 1, 2]])
GAMMA, SIZES = np.array([0.25, 0.2, 0.1]), np.array([300.0, 600, 100])
AGES = {
    "groups": {"age": ["child", "adult", "old"]},
    "definitions": {
        "N[age]": "S[age] + I[age] + R[age]",
        "force[age]": "q*sum(j in age, contact[age, j]*I[j]/N[j])",
    },
    "stages": [
        [
            {"from": "S[age]", "to": "I[age]", "rate": "force[age]"},
            {"from": "I[age]", "to": "R[age]", "probability": "gamma[age]"},
        ]
    ],
    "infected": ["I"],
    "parameters": {"q": 0.04, "contact": CONTACT, "gamma": GAMMA},
}
START = {"S": SIZES - [0, 1, 0], "I_adult": 1}


def radius(contact):
    matrix = 0.04 * SIZES[:, None] * contact / SIZES / GAMMA
    return max(abs(np.linalg.eigvals(matrix)))


def test_members_follow_a_plain_loop_and_the_stem_is_their_total():
    S, infected = START["S"], np.array([0.0, 1, 0])
    for _ in range(40):
        new = S * -np.expm1(-0.04 * CONTACT @ (infected / SIZES))
        S, infected = S - new, infected * (1 - GAMMA) + new
    found = epimap.simulate(model=AGES, initial=START, steps=40, outputs=["I_old", "S"]).series
    assert (found["I_old"][-1], found["S"][-1]) == pytest.approx((infected[2], S.sum()))


def test_R0_follows_one_entry_of_the_contact_matrix():
    axes = [{"parameter": "contact_child_adult", "values": [3, 8]}]
    swept = epimap.sweep(model=AGES, initial=START, axes=axes, measures=["R0"])
    changed = np.where([[0, 1, 0], [0] * 3, [0] * 3], 8, CONTACT)
    assert swept.measures["R0"] == pytest.approx([radius(CONTACT), radius(changed)])


@pytest.mark.parametrize("form", ["text", "model"])
def test_what_validate_returns_gives_the_same_numbers(form):
    again = getattr(epimap.validate(model=AGES, initial=START), form)
    first = epimap.simulate(model=AGES, initial=START, steps=30).series
    np.testing.assert_equal(epimap.simulate(model=again, steps=30).series, first)


def test_a_leslie_matrix_has_a_first_member_of_its_own():
    model = {
        "groups": {"age": 3},
        "equations": {"n[age]": "s[age - 1]*n[age - 1]", "n[1]": "sum(j in age, f[j]*n[j])"},
        "parameters": {"f": [0, 1.5, 2], "s": 0.5},
    }
    right = np.linalg.matrix_power([[0, 1.5, 2], [0.5, 0, 0], [0, 0.5, 0]], 9) @ [4, 2, 1]
    found = epimap.simulate(model=model, initial={"n": [4, 2, 1]}, steps=9).series
    assert [found[f"n_{age}"][-1] for age in (1, 2, 3)] == pytest.approx(right)


def test_a_name_can_have_two_groups():
    model = {
        "groups": {"town": ["a", "b"], "age": 3},
        "equations": {"x[town, age]": "g[town]*x[town, age] + age"},
        "parameters": {"g": [2, 10]},
    }
    found = epimap.simulate(model=model, initial={"x": [[1, 2, 3], [4, 5, 6]]}, steps=1).series
    assert (found["x_a_3"][1], found["x_b_1"][1]) == (9, 41)


def test_formulas_in_parameters_and_starts_follow_a_swept_parameter():
    model = {"equations": {"x": "b*x"}, "parameters": {"b": "2*a", "a": 1}}
    axes = [{"parameter": "a", "values": [1, 3]}]
    swept = epimap.sweep(
        model=model, initial={"x": "10 - a"}, axes=axes, measures=["final"], steps=1, transient=0
    )
    assert list(swept.measures["final"]["x"]) == [18, 42]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"parameters": AGES["parameters"] | {"gamma": [1, 2]}}, "needs 3 numbers"),
        ({"parameters": AGES["parameters"] | {"q": "S_child"}}, "which changes"),
        ({"initial": {"S": 100}}, "could be the total"),
        ({"groups": {"age": 512}}, "limit"),
        ({"groups": {"age": 513}}, "1 to 512 members"),
    ],
)
def test_a_group_that_does_not_fit_is_refused(change, words):
    with pytest.raises(epimap.RequestError, match=words):
        epimap.validate(model=AGES | change)


def test_a_wide_model_is_probed_in_pieces(monkeypatch):
    monkeypatch.setattr("epimap.symbolic.tape._FEW_LIVE", 0)
    monkeypatch.setattr("epimap.symbolic.tape._LIVE_NUMBERS", 2000)
    model = AGES | {"parameters": AGES["parameters"] | {"contact": CONTACT.T}}
    assert pytest.approx(radius(CONTACT.T)) == epimap.thresholds(model=model, initial=START).R0
