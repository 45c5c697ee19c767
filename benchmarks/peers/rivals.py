"""The other tools. For a workload, each gives a function that runs it, and at which points."""

import jax
import jax.numpy as jnp
import numpy as np
from numba import njit
from pynamicalsys import DiscreteDynamicalSystem

jax.config.update("jax_enable_x64", True)


class NumpyLoops:
    xp = np

    def repeat(self, count, step, state):
        for _ in range(count):
            state = step(state)
        return state

    def record(self, count, step, state):
        return np.array([state := step(state) for _ in range(count)]).transpose(1, 2, 0)


class JaxLoops:
    xp = jnp

    def repeat(self, count, step, state):
        return jax.lax.fori_loop(0, count, lambda _, now: step(now), state)

    def record(self, count, step, state):
        return jax.lax.scan(lambda now, _: (step(now),) * 2, state, length=count)[1]


def whole_grid_numpy(workload):
    """On every eighth point, because smaller arrays stay in the cache and run faster."""
    points = np.arange(workload.axes[0].size)[3::8]
    axes = [x[points] for x in workload.axes]
    return lambda: workload.point(NumpyLoops(), *axes), points


def jit_of_vmap(workload):
    run, axes = jax.jit(jax.vmap(lambda *at: workload.point(JaxLoops(), *at))), workload.axes
    return lambda: np.asarray(run(*axes)), np.arange(axes[0].size)


@njit
def _map(u, p):
    T, caught = u[0] + u[1], -p[1] * np.expm1(-5 * u[1]) * u[0]
    infected = caught + p[2] * u[1]
    return np.array([p[0] * T * np.exp(-T) + p[1] * T - infected, infected])


@njit
def _jacobian(u, p, *args):
    T, escapes = u[0] + u[1], np.exp(-5 * u[1])
    host = p[0] * np.exp(-T) * (1 - T) + p[1]
    by_S, by_I = p[1] * (1 - escapes), 5 * p[1] * u[0] * escapes + p[2]
    return np.array([[host - by_S, host - by_I], [by_S, by_I]])


def pynamicalsys(workload):
    """The Ricker planes only, given the Jacobian, on 4,096 of the points."""
    if workload.name not in ("plane", "chaos"):
        return None
    system = DiscreteDynamicalSystem(
        mapping=_map, jacobian=_jacobian, system_dimension=2, number_of_parameters=3
    )
    points = np.random.default_rng(0).choice(workload.axes[0].size, 4096, replace=False)
    b, μ = (x[points] for x in workload.axes)

    def exponent(parameters):
        options = {"parameters": parameters, "transient_time": 500, "num_exponents": 1}
        return np.max(system.lyapunov(np.array([5.0, 10.0]), 1000, **options))

    rows = np.column_stack([b, np.exp(-μ), np.exp(-μ - 0.1)])
    return lambda: np.array([exponent(row) for row in rows]), points


RIVALS = {"JAX": jit_of_vmap, "numpy": whole_grid_numpy, "pynamicalsys": pynamicalsys}
