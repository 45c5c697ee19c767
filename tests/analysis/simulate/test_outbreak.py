"""Rt, sums of infections, summaries and scenarios, against closed forms and plain loops."""

import io
import math

import numpy as np
import pytest

import epimap
from epimap.analysis.simulate import simulate as method
from epimap.forms import encode

START = {"S": 990, "I": 10}


def typed(n, equations=None, new=None, **fields):
    equations = equations or {"S": "S - n", "I": "I + n - g*I", "R": "R + g*I"}
    model = {"family": "equations", "equations": equations, "infected": ["I"]}
    model |= {"definitions": {"n": n}, "new_infections": new or {"I": "n"}}
    return model | {"parameters": {"b": 0.5, "g": 0.2}} | fields


def built_in(family, **parameters):
    usual = {"recruits": 10, "survival_probability": 0.99, "recovery_probability": 0.2}
    return {"family": family, "incidence": "frequency", "parameters": usual | parameters}


SIR = typed("b*S*I/(S + I + R)")
ALONE = {"I": "I + n - g*I"}
FLOWS = {
    "family": "flows",
    "compartments": ["S", "I", "R"],
    "infected": ["I"],
    "parameters": {"b": 0.5, "g": 0.2},
    "stages": [
        [
            {"from": "S", "to": "I", "rate": "b*I/(S + I + R)"},
            {"from": "I", "to": "R", "probability": "g"},
        ]
    ],
}
STRAINS = typed(
    "S*(1 - exp(-(b*I + 0.7*J)/(S + I + J + R)))/(b*I + 0.7*J)",
    {"S": "S - n*(b*I + 0.7*J)", "I": "(1 - g)*I + n*b*I", "J": "(1 - g)*J + n*0.7*J"}
    | {"R": "R + g*(I + J)"},
    {"I": "n*b*I", "J": "n*0.7*J"},
    infected=["I", "J"],
)
WATER = {"S": "S - n", "I": "I + n - g*I", "R": "R + g*I", "W": "0.6*W + 0.3*I"}
LATENT = {"S": "S - n", "E": "0.7*E + n", "I": "I + 0.3*E - g*I", "R": "R + g*I"}
DYING = {"S": "S - n", "I": "I + n - g*I", "R": "R + g*I/2"}
DELAY = {"S": "S - n", "I": "I + n - a3", "R": "R + a3", "a1": "n", "a2": "a1", "a3": "a2"}
SEASON = {"b": {"cycle": [0.5, 0.9, 0.1]}}


def textbook(x):
    return 2.5 * x["S"] / 1000


def implicit(x):
    return 2.5 * (1 - x["I"] / 1000)


RT = {
    "textbook": (SIR, START, textbook),
    "poisson": (typed("S*(1 - exp(-b*I/(R + S + I)))"), START, textbook),
    "reed-frost": (typed("S*(1 - (1 - b/1000)^I)"), START, lambda x: textbook(x) * 1.00025008336),
    "contacts": (typed("S*(1 - (1 - I/(S + I + R))^b)"), START, textbook),
    "escape": (typed("S - S*(1 - b*I/(S + I + R))"), START, textbook),
    "shares": (typed("b*(S + I + R)*(S/(S + I + R))*(I/(S + I + R))"), START, textbook),
    "saturating": (typed("b*S*I/1000/(1 + 0.01*I)"), START, textbook),
    "imports": (typed("b*S*(I + 0.1)/(S + I + R)"), START, textbook),
    "flows": (FLOWS, START, textbook),
    "latent": (
        typed("b*S*I/(S + E + I + R)", LATENT, {"E": "n"}, infected=["E", "I"]),
        START,
        textbook,
    ),
    "deaths": (
        typed("b*S*I/(S + I + R)", DYING),
        START,
        lambda x: 2.5 * x["S"] / (x["S"] + x["I"] + x["R"]),
    ),
    "no S": (typed("b*I*(1000 - I)/1000", ALONE), {"I": 10}, implicit),
    "no S, as a share": (
        typed("(1 - I/1000)*(1 - exp(-b*I/1000))*1000", ALONE),
        {"I": 10},
        implicit,
    ),
    "no S, with R": (
        typed("b*I*(1 - (I + R)/1000)", ALONE | {"R": "R + g*I"}),
        {"I": 10},
        lambda x: 2.5 * (1 - (x["I"] + x["R"]) / 1000),
    ),
    "S unused": (typed("b*I*(1 - I/(S + I))", ALONE | {"S": "S - n + g*I"}), START, textbook),
    "S pinned": (typed("b*S*I/1000", ALONE | {"S": "1000 - (I + n - g*I)"}), START, textbook),
    "reservoir": (typed("b*S*W/(S + I + R)", WATER), START, lambda x: textbook(x) * 0.75),
    "strains": (STRAINS, {"S": 980, "I": 10, "J": 10}, lambda x: 3.5 * x["S"] / 1000),
    "season": (
        SIR | {"schedules": SEASON},
        START,
        lambda x: np.resize([0.5, 0.9, 0.1], 41) / 0.2 * x["S"] / 1000,
    ),
    "fixed delay": (
        typed("b*S*I/(S + I + R)", DELAY),
        START | {"a1": 4, "a2": 3, "a3": 3},
        lambda x: 1.5 * x["S"] / 1000,
    ),
    "built-in strains": (
        built_in("sis", transmission_1=0.3, transmission_2=0.5) | {"strains": 2},
        {"S": 980, "I_1": 15, "I_2": 5},
        lambda x: 0.99 * 0.5 / (1 - 0.99 * 0.8) * x["S"] / x["T"],
    ),
    "patches": (
        built_in("sis_patches", transmission=0.5, dispersal=0.1),
        {"S_1": 490, "I_1": 10, "S_2": 490, "I_2": 10},
        lambda x: 0.99 * 0.5 / (1 - 0.99 * 0.8) * 2 * x["S_1"] / x["T"],
    ),
    "built in": (
        built_in("sir", transmission=0.5),
        START,
        lambda x: 0.99 * 0.5 / (1 - 0.99 * 0.8) * x["S"] / x["T"],
    ),
    "limiting": (
        built_in("sis", transmission=0.5) | {"system": "limiting"},
        {"I": 10},
        lambda x: 0.99 * 0.5 / (1 - 0.99 * 0.8) * x["S"] / x["T"],
    ),
}


@pytest.mark.parametrize(("model", "initial", "expected"), RT.values(), ids=RT)
def test_Rt_is_R0_times_the_susceptible_share(model, initial, expected):
    request = {"model": model, "initial": initial, "steps": 40}
    found = epimap.simulate(**request, outputs=["Rt"])
    assert found.series["Rt"] == pytest.approx(expected(epimap.simulate(**request).series), 1e-9)
    assert found.warnings == []


def test_Rt_warns_where_the_susceptible_are_multiplied_out():
    model = typed("b*I - b*I^2/1000", ALONE)
    found = epimap.simulate(model=model, initial={"I": 10}, steps=5, outputs=["Rt"])
    assert [x.code for x in found.warnings] == ["susceptible_not_found"]


def loop(steps, b=0.5):
    S, I, rows = 990.0, 10.0, []
    for _ in range(steps + 1):
        rows.append((I, n := b * S * I / 1000))
        S, I = S - n, I + n - 0.2 * I
    return np.array(rows).T


@pytest.mark.parametrize(
    ("transient", "steps", "every"),
    [(0, 400, 7), (10, 200, 7), (3, 20, 7), (70, 9, 10**30), (0, 0, 1)],
)
@pytest.mark.parametrize("cumulative", [[], ["cumulative_infections"]])
def test_sums_and_summaries_cover_every_step(monkeypatch, transient, steps, every, cumulative):
    monkeypatch.setattr(method, "_BATCH_NUMBERS", 1)
    outputs = ["I", "since(new_infections)", *cumulative]
    found = epimap.simulate(
        model=SIR, initial=START, transient=transient, steps=steps, every=every, outputs=outputs
    )
    I, n = loop(transient + steps)
    weekly = [n[max(t - every, 0) : t].sum() for t in found.t.tolist()]
    assert found.series["I"] == pytest.approx(I[found.t], rel=1e-9, abs=0)
    assert found.series[outputs[1]] == pytest.approx(weekly, rel=1e-9, abs=0)
    assert found.summary[outputs[1]].time_of_max == found.t[np.argmax(weekly)]
    peak = found.summary["I"]
    assert peak.time_of_max == transient + I[transient:].argmax()
    assert (peak.max, peak.final) == pytest.approx((I[transient:].max(), I[-1]), rel=1e-9, abs=0)
    for name in cumulative:
        assert found.series[name] == pytest.approx([n[:t].sum() for t in found.t])


def test_a_summary_stops_with_the_series_and_says_what_it_passed_over():
    model = {
        "family": "equations",
        "equations": {"x": "x*x"},
        "definitions": {"y": "sqrt(abs(x - 4) - 1)"},
    }
    found = epimap.simulate(model=model, initial={"x": 2}, steps=50, every=2, outputs=["x", "y"])
    assert (found.summary["x"].max, found.summary["y"].time_of_max) == (2.0**512, 9)
    assert [(x.code, x.step) for x in found.warnings] == [("diverged", 10), ("undefined", 1)]


def test_a_model_s_own_names_win():
    own = {"Rt": "7", "cumulative_infections": "R"}
    request = {"initial": START, "steps": 3, "outputs": [*own, "R"]}
    model = SIR | {"definitions": SIR["definitions"] | own}
    series = epimap.simulate(model=model, **request).series
    assert (*series["Rt"], *series["cumulative_infections"]) == (7, 7, 7, 7, *series["R"])
    model = SIR | {"definitions": SIR["definitions"] | {"new_infections": "1"}}
    found = epimap.simulate(model=model, **request | {"outputs": ["cumulative_infections"]})
    assert found.summary["cumulative_infections"].final == pytest.approx(loop(2)[1].sum())


@pytest.mark.parametrize("transient", [0, 12])
@pytest.mark.parametrize("model", [SIR, SIR | {"schedules": {"g": {"cycle": [0.1, 0.3]}}}])
def test_a_sweep_agrees_with_each_run(model, transient):
    request = {"initial": START, "outputs": ["I", "cumulative_infections"]}
    found = epimap.sweep(
        model=model,
        axes=[{"parameter": "b", "values": [0.1, 0.3, 0.6]}],
        measures=["time_of_max", "final"],
        transient=transient,
        steps=9000,
        **request,
    ).measures
    for i, b in enumerate([0.1, 0.3, 0.6]):
        changed = model | {"parameters": {"b": b, "g": 0.2}}
        run = epimap.simulate(model=changed, transient=transient + 1, steps=8999, **request).summary
        assert found["time_of_max"]["I"][i] == run["I"].time_of_max
        total = found["final"]["cumulative_infections"][i]
        assert total == pytest.approx(run["cumulative_infections"].final)


def test_time_of_max_is_the_first_on_a_cycle_whose_turns_are_skipped():
    model = {"family": "equations", "equations": {"x": "y", "y": "z", "z": "a*x"}}
    axes = [{"parameter": "a", "values": [1]}]
    found = epimap.sweep(model=model, initial={"x": 1}, axes=axes, measures=["time_of_max"])
    assert b'"time_of_max":{"x":[1002],"y":[1001],"z":[1003]}' in b"".join(encode(found, "json"))


def test_an_ensemble_counts_the_infections_that_it_draws():
    outputs = ["S", "cumulative_infections", "new_infections", "since(new_infections)"]
    found = epimap.ensemble(model=FLOWS, initial=START, steps=30, runs=50, seed=1, outputs=outputs)
    assert (found.final["cumulative_infections"] == 990 - found.final["S"]).all()
    assert found.mean[outputs[3]].tolist() == [0, *found.mean["new_infections"][:-1]]


def test_a_scenario_is_the_request_with_its_changes():
    late = {"b": {"at": [10], "values": [0.1]}}
    scenarios = {
        "masks": {"parameters": {"b": 0.3}, "schedules": {"b": None}},
        "=late/..": {"schedules": late, "initial": {"I": 1}},
        "wild": {"parameters": {"g": -1e200}},
    }
    model = SIR | {"schedules": SEASON}
    found = epimap.simulate(model=model, initial=START, steps=30, scenarios=scenarios)
    assert found.scenarios["masks"].series["I"] == pytest.approx(loop(30, b=0.3)[0])
    alone = epimap.simulate(model=SIR | {"schedules": late}, initial=START | {"I": 1}, steps=30)
    assert found.scenarios["=late/.."].summary == alone.summary
    assert math.isnan(found.scenarios["wild"].series["I"][30])
    assert all(x.message.startswith('In the scenario "wild"') for x in found.warnings)
    assert "diverged" in [x.code for x in found.warnings]
    assert b",I (=late/..)," in next(encode(found, "csv"))
    assert "scenarios/=late%2F../series/I" in np.load(io.BytesIO(b"".join(encode(found, "npz"))))


def test_a_scenario_that_replaces_the_default_start_says_so():
    model, scenarios = built_in("sir", transmission=0.5), {"a": {"initial": {"I": 5}}}
    (notice,) = epimap.simulate(model=model, steps=3, scenarios=scenarios).warnings
    assert "leaves S at 0" in notice.message


@pytest.mark.parametrize(
    ("fields", "at", "words"),
    [
        ({"a": {"parameters": {"bb": 1}}}, "/scenarios/a/parameters/bb", '"b"'),
        ({"a/b": {"parameters": {"b": True}}}, "/scenarios/a~1b/parameters/b", "number"),
        ({"a": {"parameters": {"g": 0.1}}}, "/scenarios/a/parameters/g", "schedule"),
        ({"a": {"initial": {"X": 1}}}, "/scenarios/a/initial/X", "Unknown compartment"),
        ({"a": {"schedules": {"b": {"at": [1]}}}}, "/scenarios/a/schedules/b", "either"),
        ({"a": {"schedules": {"b": None}}}, "/scenarios/a/schedules/b", "remove"),
        ({"a": {"steps": 3}}, "/scenarios/a/steps", "Unknown field"),
        ({"a": 3}, "/scenarios/a", "object"),
        ({"a\n": {}}, "/scenarios/a\n", "one line"),
        ({str(i): {} for i in range(21)}, "/scenarios", "20"),
        ({str(i): {} for i in range(20)}, "/steps", "with its scenarios"),
    ],
)
def test_a_scenario_s_fault_points_into_it(fields, at, words):
    model = SIR | {"schedules": {"g": {"cycle": [0.1, 0.3]}}}
    with pytest.raises(epimap.RequestError) as raised:
        epimap.simulate(model=model, initial=START, steps=10**5, scenarios=fields)
    assert [words in x.detail for x in raised.value.faults if x.pointer == at] == [True]


SWEEP = {"axes": [{"parameter": "b", "values": [1]}], "measures": ["max"]}


@pytest.mark.parametrize(
    ("analysis", "fields", "output", "words"),
    [
        (epimap.attractor, {}, "cumulative_infections", "Use /simulate"),
        (epimap.sweep, SWEEP, "since(I)", "Use /simulate"),
        (epimap.ensemble, {"model": FLOWS}, "Rt", "Use /simulate"),
        (epimap.simulate, {}, "since(nn)", 'Did you mean "n"'),
        (epimap.simulate, {}, "since(Rt)", "cannot add up"),
        (epimap.simulate, {}, "rt", 'Did you mean "Rt"'),
        (
            epimap.simulate,
            {"model": {k: x for k, x in SIR.items() if k != "new_infections"}},
            "Rt",
            "new_infections",
        ),
        (epimap.simulate, {"steps": 6 * 10**6, "every": 1000}, "Rt", "matrix entries"),
    ],
)
def test_an_output_that_cannot_be_had_is_refused(analysis, fields, output, words):
    with pytest.raises(epimap.RequestError, match=words):
        analysis(**{"model": SIR, "initial": START, "steps": 5, "outputs": [output]} | fields)


TEXT = """
r = 2.5; g = 0.2; I0 = 10
b = r*g
n = {}
S' = S - n
I' = I + n - g*I
R' = R + g*I
S(0) = 1000 - I0; I(0) = I0
"""


def test_Rt_follows_a_switch_on_the_infected():
    model = TEXT.format("if(I > 100, b/2, b)*S*I/(S + I + R)")
    x = epimap.simulate(model=model, steps=60, outputs=["S", "I", "Rt"]).series
    assert x["I"].max() > 100
    assert x["Rt"] == pytest.approx(textbook(x) / np.where(x["I"] > 100, 2, 1))


def test_a_text_s_scenarios_reach_its_formulas_and_its_start():
    scenarios = {"slow": {"parameters": {"r": 1.5}}, "few": {"parameters": {"I0": 1}}}
    scenarios["half"] = {"initial": {"S": 495}}
    model = TEXT.format("b*S*I/1000")
    found = epimap.simulate(model=model, steps=0, outputs=["Rt", "I"], scenarios=scenarios)
    starts = [x.series[k][0] for x in found.scenarios.values() for k in ("Rt", "I")]
    assert starts == pytest.approx([1.485, 10, 2.4975, 1, 1.2375, 10])
    assert [x.code for x in found.warnings] == ["inferred"]


def test_Rt_of_groups_under_a_scenario():
    model = {
        "groups": {"age": ["child", "adult"]},
        "definitions": {"N[age]": "S[age] + I[age] + R[age]"},
        "stages": [
            [
                {"from": "S[age]", "to": "I[age]", "rate": "sum(j in age, c[age, j]*I[j]/N[j])"},
                {"from": "I[age]", "to": "R[age]", "probability": "g[age]"},
            ]
        ],
        "infected": ["I"],
        "parameters": {"c": [[0.4, 0.1], [0.1, 0.2]], "g": [0.25, 0.2]},
    }
    c = np.array([[0.6, 0.1], [0.3, 0.2]])
    x = (
        epimap.simulate(
            model=model,
            initial={"S": [299, 700], "I_child": 1},
            steps=15,
            outputs=["S_child", "S_adult", "Rt"],
            scenarios={"a": {"parameters": {"c": c.tolist(), "g": 0.3}}},
        )
        .scenarios["a"]
        .summary
    )
    K = np.outer([x["S_child"].final, x["S_adult"].final], [1 / 300, 1 / 700]) * c / 0.3
    assert x["Rt"].final == pytest.approx(np.linalg.eigvals(K).max())


def test_an_ensemble_of_drawn_equations_counts_its_draws():
    model = TEXT.format("Binomial(S, 1 - exp(-b*I/1000))")
    outputs = ["S", "cumulative_infections"]
    final = epimap.ensemble(model=model, steps=20, runs=30, seed=1, outputs=outputs).final
    assert (final["cumulative_infections"] == 990 - final["S"]).all()
