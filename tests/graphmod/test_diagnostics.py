"""Convergence diagnostics."""

import numpy as np
from arviz_stats.base import array_stats

from graphmod.diagnostics import ess_and_rhat, rough_ess_and_rhat


def chains(correlation=0.8):
    z = np.random.default_rng(0).standard_normal((4, 1001, 3))
    for t in range(1, 1001):
        z[:, t] += correlation * z[:, t - 1]
    return z


def test_they_are_those_of_arviz_with_ties_too():
    draws = chains()
    draws[..., 1], draws[..., 2] = np.round(draws[..., 1]), np.exp(draws[..., 2])
    expected = [f(draws, chain_axis=0, draw_axis=1) for f in (array_stats.ess, array_stats.rhat)]
    assert np.allclose(ess_and_rhat(draws), expected, rtol=1e-10)


def test_the_rough_ones_are_near_the_truth():
    sizes, rhats = rough_ess_and_rhat(chains())
    assert np.allclose(sizes, 4000 * 0.2 / 1.8, rtol=0.3) and rhats.max() < 1.03


def test_a_stray_chain_shows_and_a_constant_is_exempt():
    draws = chains(0.0)
    draws[0, :, 0] *= 3
    draws[..., 1] = 7
    _, rhats = ess_and_rhat(draws)
    assert rhats[0] > 1.05 and np.isnan(rhats[1]) and rhats[2] < 1.01
