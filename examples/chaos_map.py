"""Where in the plane of births and deaths is an epidemic chaotic? Writes chaos_map.npz."""

from epimap_client import Client

with Client() as client:
    job = client.sweep(
        model={
            "recruitment": "ricker",
            "parameters": {"crowding": 1, "transmission": 5, "recovery_rate": 0.1},
        },
        initial={"S": 5, "I": 10},
        axes=[
            {"parameter": "birth_rate", "start": 5, "stop": 170, "count": 128},
            {"parameter": "death_rate", "start": 0.2, "stop": 3, "count": 128},
        ],
        measures=["lyapunov"],
        transient=500,
        steps=500,
    )
    job.save("chaos_map.npz")
    result = job.result()
    job.delete()

for warning in result.warnings:
    print(f"Warning: {warning.message}")
exponent = result.to_xarray().lyapunov
print(f"The mean exponent is {exponent.mean():.3f}")
print(f"{(exponent > 0.01).mean():.0%} of the plane is chaotic")
