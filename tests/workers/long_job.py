"""Jobs that last long enough to be disturbed."""

from tests.samples import RICKER, changed
from tests.servers import until


def chaotic(rows, columns, steps, **fields):
    """A sweep of starts in one chaotic model, so that no orbit repeats and none is cut short."""
    axes = [
        {"initial": "S", "start": 1, "stop": 5, "count": rows},
        {"initial": "I", "start": 2, "stop": 7, "count": columns},
    ]
    model = changed(RICKER, birth_rate=170, death_rate=1)
    return {"model": model, "axes": axes, "measures": ["lyapunov"], "steps": steps} | fields


LONG = chaotic(128, 128, 50_000, measures=["lyapunov", "final"])
"""Some seconds of work. Any chunk out of place changes the result."""
HUGE = chaotic(2000, 2000, 100_000)
ENDLESS = chaotic(1, 1, 10**11)
"""One chunk of many minutes."""


def under_way(server, request=LONG, path="/sweeps"):
    """Submit a job, and return its id once some of its chunks are stored and some are not."""
    id = server.submit(request, path)
    until(lambda: server.job(id)["progress"]["done"])
    assert server.job(id)["status"] == "running"
    return id


def finished(server, id):
    """The result, which must come within the minute in which work is promised to resume."""
    assert server.job(id, wait=60)["status"] == "successful"
    return server.result(id).content


def chunks(worker, id, message="Chunk done"):
    """What a worker has logged about a job's chunks."""
    return [x for x in worker.events() if x.get("job_id") == id and x["message"] == message]
