"""A logistic host's route to chaos, as a pandas table. Writes period_doubling.csv."""

from epimap_client import Client

with Client() as client:
    result = client.sweep(
        model={
            "recruitment": "logistic",
            "system": "demography",
            "parameters": {"capacity": 1, "survival_probability": 0},
        },
        initial={"T": 0.3},
        axes=[{"parameter": "birth_rate", "start": 2.8, "stop": 3.6, "count": 801}],
        measures=["period", "lyapunov"],
        transient=20_000,
    ).result()
    result.save("period_doubling.csv")

table = result.to_pandas()
for period in (2, 4, 8):
    first = table[table.period == period].birth_rate.min()
    print(f"Period {period} from birth_rate {first:.3f}")
print(f"Chaos from birth_rate {table[table.lyapunov > 0.005].birth_rate.min():.3f}")
