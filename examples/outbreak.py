"""Does the disease invade, and what does the outbreak look like? Writes outbreak.csv."""

from epimap_client import Client

model = {"parameters": {"recruits": 1, "death_rate": 0.1, "transmission": 1, "recovery_rate": 1}}

with Client() as client:
    thresholds = client.thresholds(model=model)
    print(f"R0 is {thresholds.R0:.4f}, so the outcome is {thresholds.outcome}")

    for each in client.equilibria(model=model).equilibria:
        print(f"{each.kind} equilibrium at I = {each.state.I:.4f}: {each.stability}")

    orbit = client.simulate(model=model, initial={"S": 10, "I": 0.01}, steps=100)
    print(f"After 100 steps I = {orbit.series.I[-1]:.4f}")
    orbit.save("outbreak.csv")
