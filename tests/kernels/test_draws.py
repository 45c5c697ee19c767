"""The samplers against scipy's distributions, in each regime and at the methods' borders."""

import numpy as np
import pytest
from numba import njit
from scipy import stats

from epimap.kernels.draws import binomial, poisson, streams, uniform

DRAWS = 1_000_000


@njit
def binomials(states, n, p):
    return np.array([binomial(states, i % len(states), n, p) for i in range(DRAWS)])


@njit
def poissons(states, mean):
    return np.array([poisson(states, i % len(states), mean) for i in range(DRAWS)])


def fit(drawn, law):
    """The p-value of a chi-squared test, in cells that reach far into both tails."""
    mean, spread = law.mean(), law.std()
    edges = np.unique(np.floor(mean + spread * np.linspace(-4, 6, 81)))
    below = law.cdf(edges)
    kept = (below * DRAWS > 20) & ((1 - below) * DRAWS > 20)
    counts = np.bincount(np.searchsorted(edges[kept], drawn), minlength=kept.sum() + 1)
    return stats.chisquare(counts, DRAWS * np.diff([0, *below[kept], 1])).pvalue


@pytest.mark.parametrize(
    ("n", "p"),
    [
        *((1, 0.5), (3, 0.01), (19, 0.5), (20, 0.5), (21, 0.49), (99, 0.1), (100, 0.1)),
        *((1000, 0.0099), (1000, 0.0101), (1000, 0.3), (10**6, 0.04), (10**9, 0.5)),
    ],
)
def test_binomial_draws(n, p):
    assert fit(binomials(streams(n, 0, 1000), n, p), stats.binom(n, p)) > 1e-4


@pytest.mark.parametrize("mean", [0.001, 3, 9.99, 10.01, 400])
def test_a_tiny_chance_on_a_huge_count_is_poisson(mean):
    assert fit(binomials(streams(1, 0, 1000), 2**53, mean / 2**53), stats.poisson(mean)) > 1e-4


@pytest.mark.parametrize("mean", [0.001, 1, 9.99, 10, 14.5, 300, 10**6 + 0.5])
def test_poisson_draws(mean):
    assert fit(poissons(streams(2, 0, 1000), mean), stats.poisson(mean)) > 1e-4


def test_the_largest_counts_keep_their_shape_and_their_last_digit():
    n, states = 2.0**53, streams(3, 0, 1000)
    for drawn, mean, variance in (
        (binomials(states, n, 0.25), n / 4, n * 3 / 16),
        (poissons(states, n / 2), n / 2, n / 2),
    ):
        assert fit(drawn, stats.norm(mean, variance**0.5)) > 1e-4
        assert (drawn % 2).mean() == pytest.approx(0.5, abs=0.003)


def test_the_generator_gives_its_published_first_outputs():
    states = np.array([[1, 2, 3, 4]], np.uint64)
    for bits in (41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205):
        assert uniform(states, 0) == ((bits >> 12) + 0.5) / 2**52


def test_neighbouring_runs_and_seeds_are_independent():
    states = [streams(seed, 0, 40_000) for seed in (0, 1)]
    a, b = ([uniform(each, run) for run in range(40_000)] for each in states)
    assert stats.kstest(a, "uniform").pvalue > 1e-3
    assert np.abs(np.corrcoef([a[1:], a[:-1], b[1:]]) - np.eye(3)).max() < 0.02
