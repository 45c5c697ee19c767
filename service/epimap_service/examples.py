"""Ready requests: the papers' computed figures, two results beyond them, and four features."""

from dataclasses import dataclass
from typing import Any

Json = dict[str, Any]


@dataclass(frozen=True)
class Example:
    """A request that `epimap run` takes as it is."""

    name: str
    title: str
    source: str
    note: str
    """What the picture shows, the values that we chose, and where the source is wrong."""
    method: str
    path: str
    body: Json
    plot: str | None
    """What to send as `?plot=`. Null where the default is the one."""


_BARRERA, _PEREZ = "Barrera et al. (1999)", "Pérez Velázquez (1999)"
_CCY, _OURS = "Castillo-Chavez and Yakubu (2000)", "Epimap"

EXAMPLES: dict[str, Example] = {}


def _add(
    name: str, title: str, source: str, note: str, path: str, plot: str | None = None, **body: Any
) -> None:
    EXAMPLES[name] = Example(name, title, source, note, "POST", path, body, plot)


def _sis(recruitment: str, options: Json | None = None, **parameters: float) -> Json:
    return {
        "family": "sis",
        "recruitment": recruitment,
        **(options or {}),
        "parameters": parameters,
    }


def _axis(parameter: str, start: float, stop: float, count: int = 800) -> Json:
    return {"parameter": parameter, "start": start, "stop": stop, "count": count}


for _figure, _recruits, _death_rate, _R0 in (
    (1, 0.7, 0.01, "109.5512"),
    (2, 1, 0.01, "156.5017"),
    (3, 1, 0.1, "14.2526"),
):
    _add(
        f"barrera-{_figure}",
        f"The limiting map at R0 = {_R0}",
        f"{_BARRERA}, Fig. {_figure}",
        "The map has one hump, and meets the diagonal at the endemic equilibrium. The figure has "
        "no orbit; we add one from I = 0.05.",
        "/simulate",
        "cobweb",
        model=_sis(
            "constant",
            {"system": "limiting"},
            recruits=_recruits,
            death_rate=_death_rate,
            transmission=1,
            recovery_rate=1,
        ),
        initial={"I": 0.05},
        steps=40,
    )

_add(
    "barrera-4",
    "Period doubling as the death rate rises",
    f"{_BARRERA}, Fig. 4",
    "Transmission is 5, as in the caption; the text has 0.5. The paper reads the flat I under a "
    "chaotic T as independence, but there the disease has died out.",
    "/sweeps",
    model=_sis(
        "ricker", birth_rate=15, crowding=1, death_rate=1, transmission=5, recovery_rate=0.1
    ),
    initial={"S": 5, "I": 10},
    axes=[_axis("death_rate", 0.05, 10)],
    measures=["orbit", "lyapunov"],
    keep=200,
)
_add(
    "barrera-5",
    "Period doubling as the birth rate rises",
    f"{_BARRERA}, Fig. 5",
    "We chose the range. T first doubles at 8.11, where the disease is extinct. At 20 it dies out "
    "although R0 is 1.27.",
    "/sweeps",
    model=_sis(
        "ricker", birth_rate=20, crowding=1, death_rate=2.5, transmission=5, recovery_rate=3
    ),
    initial={"S": 5, "I": 10},
    axes=[_axis("birth_rate", 2, 320, 1200)],
    measures=["orbit", "lyapunov"],
    keep=200,
)

_STRANGE: Json = {"birth_rate": 170, "crowding": 2, "death_rate": 2, "recovery_rate": 0.1}
_STRANGE_MODEL = _sis("ricker", **_STRANGE, transmission=1.5)
_SWAPPED = "The paper's S and I are swapped: it is S that nears 29.4, while I stays under 0.14."
for _figure, _title, _transient, _steps, _note in (
    (6, "A strange attractor", 35_000, 35_000, "That reproduces its bound T ≤ 29.4149."),
    (7, "The attractor, steps 34,000 to 35,000", 34_000, 1000, "The caption starts at 34,900."),
    (
        8,
        "The attractor, steps 69,000 to 70,000",
        69_000,
        1000,
        "The paper sees the peak grow since Fig. 7, but it only varies by chance.",
    ),
):
    _add(
        f"barrera-{_figure}",
        _title,
        f"{_BARRERA}, Fig. {_figure}",
        f"Section 3.5 has no death rate, and we take 2. {_note} {_SWAPPED}",
        "/simulate",
        "phase",
        model=_STRANGE_MODEL,
        initial={"S": 10, "I": 10},
        transient=_transient,
        steps=_steps,
    )

_add(
    "barrera-9",
    "Death from the disease",
    f"{_BARRERA}, Fig. 9",
    "We chose the range. A little disease death ends the infection, and the host stays chaotic.",
    "/sweeps",
    model=_sis("ricker", **_STRANGE, transmission=1.5, disease_death_rate=0.05),
    initial={"S": 10, "I": 10},
    axes=[_axis("disease_death_rate", 0, 0.5)],
    measures=["orbit", "lyapunov"],
    transient=5000,
    keep=400,
)

_LOGISTIC: Json = {"capacity": 1, "death_rate": 0.5}
_add(
    "perez-2",
    "The logistic host's route to chaos",
    f"{_PEREZ}, Fig. 2",
    "We chose the range and the start. The equilibrium flips at 2.3935, and from 2.648 T passes "
    "the capacity, which makes recruitment negative.",
    "/sweeps",
    model=_sis("logistic", {"system": "demography"}, birth_rate=2.9, **_LOGISTIC),
    initial={"T": 0.3},
    axes=[_axis("birth_rate", 2, 3.39, 1200)],
    measures=["orbit", "lyapunov"],
    keep=600,
)
_add(
    "perez-3",
    "The window of period 3",
    f"{_PEREZ}, Fig. 3",
    "We chose the range and the start. The 3-cycle appears at 3.2219.",
    "/sweeps",
    model=_sis("logistic", {"system": "demography"}, birth_rate=3.23, **_LOGISTIC),
    initial={"T": 0.3},
    axes=[_axis("birth_rate", 3.21, 3.26, 1200)],
    measures=["orbit", "period"],
    keep=600,
)

for _figure, _title, _birth_rate, _transmission, _recovery, _note in (
    (4, "Both strains die in a chaotic host", 3.3, (0.5, 0.4), (0.8, 0.5), "Both R0s are under 1."),
    (
        5,
        "One strain excludes the other",
        2.9,
        (3, 2),
        (0.5, 0.5),
        "The paper calls the host chaotic, but it is on a stable 4-cycle.",
    ),
    (
        6,
        "Identical strains coexist",
        2.9,
        (3, 3),
        (0.5, 0.5),
        "Equal R0s are not enough: on a cycle, one of two unlike strains can be excluded.",
    ),
):
    _add(
        f"perez-{_figure}",
        _title,
        f"{_PEREZ}, Fig. {_figure}",
        f"The death rate is Fig. 2's, and we chose the strains and the start. {_note}",
        "/simulate",
        model=_sis(
            "logistic",
            {"strains": 2},
            birth_rate=_birth_rate,
            **_LOGISTIC,
            transmission_1=_transmission[0],
            transmission_2=_transmission[1],
            recovery_rate_1=_recovery[0],
            recovery_rate_2=_recovery[1],
        ),
        initial={"S": 0.4, "I_1": 0.04, "I_2": 0.06},
        steps=60,
        outputs=["T", "I_1", "I_2", "S"],
    )

_add(
    "perez-7",
    "A continuum of equilibria for tied strains",
    f"{_PEREZ}, Fig. 7",
    "The figure gives no values, so we chose unlike strains with R0 = 2 each. Starts of one colour "
    "end at one equilibrium of the continuum.",
    "/sweeps",
    "final:I_1",
    model=_sis(
        "constant",
        {"strains": 2},
        recruits=0.2,
        survival_probability=0.8,
        transmission_1=1.5,
        transmission_2=1,
        recovery_probability_1=0.5,
        recovery_probability_2=0.25,
    ),
    initial={"S": 0.5, "I_1": 0.1, "I_2": 0.1},
    axes=[{"initial": name, "start": 0, "stop": 1, "count": 161} for name in ("I_1", "I_2")],
    measures=["final"],
    transient=300,
    steps=0,
)

_add(
    "ccy-1",
    "The disease appears as transmission rises",
    f"{_CCY}, Fig. 1",
    "We chose the range. The infected share leaves 0 at 0.2952, and is 0.4402 at 0.6. R0 there is "
    "2.0328, not the paper's 1.22, and Rd is 0.2, not 0.25.",
    "/continuation",
    "continuation:I",
    model=_sis(
        "geometric",
        {"incidence": "frequency", "system": "proportions"},
        birth_rate=0.1,
        survival_probability=0.5,
        transmission=0.6,
        recovery_rate=0.1,
    ),
    parameter="transmission",
    start=0.05,
    stop=1,
)
_add(
    "ccy-2",
    "Period doubling under Smith–Slatkin recruitment",
    f"{_CCY}, Fig. 2",
    "We chose the start. The first flip is at 5.5556, where the paper's formula gives 5.33.",
    "/sweeps",
    model=_sis(
        "smith_slatkin",
        {"system": "demography"},
        birth_rate=1.5,
        crowding=1,
        competition=6,
        survival_probability=0.1,
    ),
    initial={"T": 0.5},
    axes=[_axis("competition", 4.5, 8.5, 1200)],
    measures=["orbit", "period"],
    transient=4000,
    keep=600,
)
_add(
    "ccy-3",
    "A backward bifurcation",
    f"{_CCY}, Fig. 3",
    "This is eq. 13, typed so that the paper's axis is a parameter. The paper calls that axis R0, "
    "but it is the growth factor, and R0 is 0. We stop at 0.9899, where nobody recovers. y is the "
    "infected share, which the caption calls the susceptible one.",
    "/continuation",
    model={
        "family": "equations",
        "equations": {"y": "gamma/(mu + gamma)*(1 - y)*y^2 + growth_factor*y"},
        "infected": ["y"],
        "parameters": {"gamma": 0.98, "mu": 0.01, "growth_factor": 0.85},
    },
    initial={"y": 0.5},
    parameter="growth_factor",
    start=0.7,
    stop=0.9899,
    bounds={"y": [0, 1]},
)

_add(
    "persistence-below-threshold",
    "The disease persists although R0 is 0.61",
    _OURS,
    "The model of barrera-6. R0 is taken at an equilibrium that the chaotic host never settles on. "
    "Along the host's real orbit a rare infection grows by 2% a step, so it keeps coming back.",
    "/simulate",
    model=_STRANGE_MODEL,
    initial={"S": 10, "I": 10},
    transient=1000,
    steps=2000,
    outputs=["I", "T"],
)
_add(
    "coexistence-on-a-cycle",
    "Strains with unequal R0 coexist",
    _OURS,
    "R0 is 6.18 and 4.95, yet each strain invades the other. The larger R0 is sure to win only in "
    "a host at equilibrium, and this one is on a 2-cycle.",
    "/simulate",
    model=_sis(
        "ricker",
        {"strains": 2},
        birth_rate=20,
        crowding=1,
        death_rate=1,
        transmission_1=4.8,
        transmission_2=2.6,
        recovery_rate_1=3.3,
        recovery_rate_2=0.1,
    ),
    initial={"S": 1, "I_1": 1, "I_2": 0.05},
    steps=500,
    outputs=["I_1", "I_2", "T"],
)

_add(
    "typed-equations",
    "Your own equations: periods over two parameters",
    _OURS,
    "The susceptible grow by Ricker's law, and the infected neither breed nor recover. Each colour "
    "is the period that the orbit settles on.",
    "/sweeps",
    model={
        "family": "equations",
        "definitions": {"escape": "exp(-beta*I)"},
        "equations": {"S": "S*exp(r*(1 - S))*escape", "I": "S*(1 - escape) + survival*I"},
        "infected": ["I"],
        "new_infections": {"I": "S*(1 - escape)"},
        "parameters": {"r": 2, "beta": 3, "survival": 0.1},
    },
    initial={"S": 0.5, "I": 0.1},
    axes=[_axis("r", 0.5, 3.5, 240), _axis("beta", 0.5, 5, 160)],
    measures=["period", "lyapunov"],
    steps=300,
    max_period=32,
)

_OUTBREAK: Json = {
    "family": "flows",
    "compartments": ["S", "E", "I", "R"],
    "infected": ["E", "I"],
    "definitions": {"N": "S + E + I + R"},
    "stages": [
        [
            {"from": "S", "to": "E", "rate": "beta*I/N"},
            {"from": "E", "to": "I", "probability": "onset"},
            {"from": "I", "to": "R", "probability": "recovery"},
        ]
    ],
    "parameters": {"beta": 0.5, "onset": 0.25, "recovery": 0.2},
}
_add(
    "flows",
    "Your own flows: an SEIR outbreak",
    _OURS,
    "A closed population of 1,000 with R0 = 2.5. The outbreak reaches nine people in ten.",
    "/simulate",
    model=_OUTBREAK,
    initial={"S": 997, "I": 3},
    steps=150,
)
_add(
    "seasons",
    "Seasons: an outbreak each winter",
    _OURS,
    "A step is a month, and transmission follows a cycle of twelve. The orbit settles on the same "
    "period.",
    "/simulate",
    model=_sis("constant", recruits=10, death_rate=0.01, transmission=0.001, recovery_rate=1)
    | {
        "schedules": {
            "transmission": {"cycle": [x / 1e4 for x in (15, 14, 11, 8, 5, 4, 4, 5, 8, 11, 14, 15)]}
        }
    },
    initial={"S": 1000, "I": 5},
    steps=72,
    outputs=["S", "I"],
)
_add(
    "ensemble",
    "Chance: 2,000 runs of one outbreak",
    _OURS,
    "The model of flows, in whole individuals. Although R0 is 2.5, about one run in twenty-five "
    "dies out before it takes off.",
    "/ensembles",
    model=_OUTBREAK,
    initial={"S": 997, "I": 3},
    steps=150,
    runs=2000,
    seed=1,
    quantiles=[0.05, 0.25, 0.5, 0.75, 0.95],
    outputs=["I", "R"],
)
