"""O'Hagan's measure against Bayarri and Castellanos (2004, table 6), and against a plain grid."""

import numpy as np
import pytest
from scipy import stats

import critique as cq
import graphmod as gm
import nodes as nd
from critique.demos import load

TABLE_6 = {
    "ohagan": ([0.43721, 0.14569, 0.22139, 0.46196, 4.7818], [0.015, 0.0082, 0.011, 0.016, 0.061]),
    "flat": ([0.15205, 0.086943, 0.10311, 0.15802, 1.3526], [0.0093, 0.0057, 0.0066, 0.0096, 0.047]),
}
"""Recomputed medians and their tolerances."""


def five_groups(priors):
    if priors == "ohagan":
        mu, within = nd.Normal("mu", mean=2, var=10), nd.InverseGamma("within", shape=10, scale=11)
        theta = nd.Normal("theta", mean=mu, var=nd.InverseGamma("between", shape=10, scale=3), size=5)
    else:
        within, theta = (
            nd.LogFlat("within"),
            nd.Normal("theta", mean=nd.Flat("mu"), sd=nd.Flat("tau", lower=0), size=5),
        )
    data = load("ohagan")
    return gm.Model(nd.Normal("y", mean=theta[data.group], var=within, observed=data.y))


def fit(*nodes):
    return gm.Model(*nodes).sample(seed=1, min_ess=200)


@pytest.mark.parametrize("priors", TABLE_6)
def test_table_6(priors):
    post = five_groups(priors).sample(seed=1, chains=64, draws=800)
    result, (expected, tolerance) = cq.ohagan(post, "theta"), TABLE_6[priors]
    assert (np.abs(result.median - expected) < tolerance).all()
    assert result.table["reading"][4] == ("clear conflict" if priors == "ohagan" else "undecided")
    closed, numerical = (cq.ohagan(post, "theta", 300, method=method) for method in ("auto", "numerical"))
    assert (closed.method[0], numerical.method[0]) == ("closed form", "numerical")
    np.testing.assert_allclose(numerical.values, closed.values, atol=1e-6)
    result.plot().canvas.draw()


CASES = {
    "gamma against Poisson": (
        lambda: nd.Poisson("y", rate=nd.Gamma("x", shape=3, rate=2), observed=9),
        lambda x: (stats.gamma.pdf(x, 3, scale=0.5), stats.poisson.pmf(9, x)),
        (0, 20),
    ),
    "a prior mode on the boundary": (
        lambda: nd.Normal("y", mean=0, sd=nd.Exponential("x", rate=2), observed=5),
        lambda x: (np.exp(-2 * x), stats.norm.pdf(5, 0, x)),
        (1e-9, 20),
    ),
    "a likelihood mode at infinity": (
        lambda: nd.Poisson("y", log_rate=nd.Normal("x", mean=2, sd=0.5), observed=0),
        lambda x: (stats.norm.pdf(x, 2, 0.5), np.exp(-np.exp(x))),
        (-20, 5),
    ),
    "a likelihood mode beyond a uniform's bound": (
        lambda: nd.Normal("y", mean=0, var=nd.Uniform("x", lower=0, upper=2) ** 2, observed=5),
        lambda x: (1.0 * (x <= 2), stats.norm.pdf(5, 0, x)),
        (1e-9, 10),
    ),
    "a likelihood mode inside a uniform": (
        lambda: nd.Binomial("y", n=9, p=nd.Uniform("x", lower=0, upper=1), observed=9),
        lambda x: (np.ones_like(x), x**9),
        (0, 1),
    ),
    "a likelihood with an edge": (
        lambda: nd.Uniform("y", lower=0, upper=nd.Gamma("x", shape=3, rate=1), observed=6),
        lambda x: (stats.gamma.pdf(x, 3), (x >= 6) / x),
        (1e-9, 20),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_against_a_grid(case):
    declare, densities, interval = CASES[case]
    prior, likelihood = densities(np.linspace(*interval, 400_001))
    expected = -2 * np.log(np.minimum(prior / prior.max(), likelihood / likelihood.max()).max())
    result = cq.ohagan(fit(declare()), "x", 50)
    assert isinstance(result.median, float)
    np.testing.assert_allclose(result.values, expected, atol=1e-3)


def test_an_unbounded_prior_gives_its_limit_or_a_reason():
    x = nd.Gamma("x", shape=0.5, rate=1, size=2)
    result = cq.ohagan(fit(nd.Poisson("y", rate=x, observed=[0, 3])), "x", 50)
    assert result.median[0] == pytest.approx(0, abs=1e-6)
    assert np.isnan(result.median[1]) and "unbounded" in result.reason[1]
    result = cq.ohagan(fit(nd.Normal("y", mean=nd.Gamma("x", shape=0.5, rate=1), sd=1, observed=2)), "x", 50)
    assert result.median == pytest.approx(4, abs=1e-6)


def test_what_has_no_measure_gives_a_reason():
    theta = nd.Normal("theta", mean=nd.Flat("mu"), sd=1, size=3)
    post = fit(nd.Normal("y", mean=theta, sd=1, observed=[0, 1, np.nan]), nd.Poisson("k", rate=2))
    for node, words in {
        "mu": "improper",
        "theta": "no likelihood",
        "y": "no likelihood",
        "k": "discrete",
    }.items():
        result = cq.ohagan(post, node)
        assert np.isnan(result.table["median"].iloc[-1]) and words in result.table["reason"].iloc[-1]
        result.plot().canvas.draw()
    assert np.isfinite(cq.ohagan(post, "theta").median[:2]).all()


def test_the_quartiles_and_the_readings():
    """With both sds 1, c = (y - mu)² / 4, and the draws of mu are evenly spread from -1 to 1."""
    mu = nd.Normal("mu", mean=0, sd=1)
    theta = nd.Normal("theta", mean=mu, sd=1, size=4)
    y = np.array([1.9, 2.1, 3.9, 4.1])
    model = gm.Model(nd.Normal("y", mean=theta, sd=1, observed=y))
    draws = {mu: np.linspace(-1, 1, 401)[None], theta: np.random.default_rng(0).normal(size=(1, 401, 4))}
    with pytest.warns(gm.ConvergenceWarning):
        table = cq.ohagan(gm.Posterior.from_arrays(model, draws, {}), theta).table
    assert table.lower_quartile.to_numpy() == pytest.approx((y - 0.5) ** 2 / 4)
    assert table.upper_quartile.to_numpy() == pytest.approx((y + 0.5) ** 2 / 4)
    assert list(table.reading) == ["no conflict", "undecided", "undecided", "clear conflict"]
