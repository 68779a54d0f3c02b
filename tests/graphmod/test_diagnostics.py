"""Convergence diagnostics."""

import numpy as np
import pytest
from arviz_stats.base import array_stats

import graphmod as gm
import nodes as nd
from graphmod.diagnostics import Convergence, ess_and_rhat, rough_ess_and_rhat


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


def adopted(draws):
    x = nd.Normal("x", mean=0, sd=1, size=draws.shape[2])
    return gm.Posterior.from_arrays(gm.Model(x), {x: draws}, {})


def test_the_summary_is_that_of_numpy_and_arviz():
    """The draws are skewed, so that the three effective sample sizes differ."""
    draws = np.exp(chains())
    summary = adopted(draws).summary()
    flat = draws.reshape(-1, 3)
    axes = {"chain_axis": 0, "draw_axis": 1}
    expected = {
        "mean": flat.mean(axis=0),
        "sd": flat.std(axis=0, ddof=1),
        "2.5%": np.percentile(flat, 2.5, axis=0),
        "50%": np.median(flat, axis=0),
        "97.5%": np.percentile(flat, 97.5, axis=0),
        "mcse": array_stats.mcse(draws, method="mean", **axes),
        "ess_bulk": array_stats.ess(draws, **axes),
        "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **axes),
        "r_hat": array_stats.rhat(draws, **axes),
    }
    for column, values in expected.items():
        assert summary[column].to_numpy() == pytest.approx(values), column


@pytest.mark.parametrize(
    ("size", "rhat", "faulty"),
    [(401, 1.009, False), (399, 1.0, True), (5000, 1.011, True), (np.nan, np.nan, False)],
)
def test_either_figure_alone_denies_convergence(size, rhat, faulty):
    x = nd.Normal("x", mean=0, sd=1, size=2)
    faults = Convergence({x: np.array([1000, size])}, {x: np.array([1.0, rhat])}, min_ess=400).faults
    assert ("x[1] has ESS" in faults.get("x", "")) == faulty
    assert bool(faults) == faulty
