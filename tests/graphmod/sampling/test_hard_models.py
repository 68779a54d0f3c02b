"""Models that defeat a naive sampler converge by default, and match quadrature."""

import numpy as np
import pytest
from scipy import special, stats
from support.fits import fit
from support.montecarlo import errors

import graphmod as gm
import nodes as nd
from critique.demos import load


def assert_matches(post, log_weight, quantities):
    """Compare the mean and the mean distance from it with those on a grid.

    The variance would not do: with heavy tails, its own standard error cannot be estimated from the draws.
    """
    assert post.converged
    weight = np.exp(log_weight - special.logsumexp(log_weight))
    for expression, values in quantities:
        draws, mean = post.evaluate(expression), (weight * values).sum()
        assert errors(draws, mean) < 4
        assert errors(np.abs(draws - mean), (weight * np.abs(values - mean)).sum()) < 4
        assert errors(draws, mean + 0.3 * draws.std()) > 4


def test_centred_eight_schools():
    data, post = load("eight_schools"), fit("eight_schools")
    mu, log_tau = np.meshgrid(np.linspace(-20, 30, 200), np.linspace(-14, 5, 400))
    tau = np.exp(log_tau)
    log_weight = stats.norm.logpdf(mu, 0, 5) + stats.halfcauchy.logpdf(tau, scale=5) + log_tau
    log_weight += sum(
        stats.norm.logpdf(y, mu, np.hypot(se, tau)) for y, se in zip(data.effect, data.se, strict=True)
    )
    assert_matches(post, log_weight, [("mu", mu), (nd.log(post.model["tau"]), log_tau)])


def test_a_vague_gamma_precision_on_weak_data():
    data = load("eight_schools")
    mu, precision = nd.Flat("mu"), nd.Gamma("precision", shape=0.001, rate=0.001)
    theta = nd.Normal("theta", mean=mu, precision=precision, size=8)
    post = gm.Model(nd.Normal("y", mean=theta, sd=data.se, observed=data.effect)).sample(seed=1)
    m, u = np.meshgrid(np.linspace(-50, 60, 300), np.linspace(-14, 11, 400))
    log_weight = 0.001 * u - 0.001 * np.exp(u)
    log_weight += sum(
        stats.norm.logpdf(y, m, np.sqrt(se**2 + np.exp(-u)))
        for y, se in zip(data.effect, data.se, strict=True)
    )
    assert_matches(post, log_weight, [(mu, m), (nd.log(precision), u)])


@pytest.mark.parametrize("likelihood", ["normal", "logistic", "student"])
@pytest.mark.parametrize(("centre", "unit"), [(2000.0, 1.0), (3e6, 1e5), (1e-3, 1e-5)])
def test_uncentred_and_badly_scaled_covariates(likelihood, centre, unit):
    rng = np.random.default_rng(0)
    z = rng.standard_normal(40)
    a, b = nd.Normal("a", mean=0, sd=1e6), nd.Normal("b", mean=0, sd=1e8)
    predictor = a + b * (centre + unit * z)
    level, slope = np.meshgrid(np.linspace(-3, 4, 200), np.linspace(-2, 6, 200))
    grid = level[..., None] + slope[..., None] * z
    y = 0.5 + z + rng.logistic(size=40)
    if likelihood == "normal":
        node, density = nd.Normal("y", mean=predictor, sd=2, observed=y), stats.norm.logpdf(y, grid, 2)
    elif likelihood == "student":
        node, density = (
            nd.StudentT("y", df=4, loc=predictor, scale=2, observed=y),
            stats.t.logpdf(y, 4, grid, 2),
        )
    else:
        node, density = (
            nd.Bernoulli("y", logit=predictor, observed=y > 0),
            special.log_expit(np.sign(y) * grid),
        )
    post = gm.Model(node).sample(seed=1)
    assert_matches(post, density.sum(axis=-1), [(a + b * centre, level), (b * unit, slope)])


def test_crossed_effects():
    rng = np.random.default_rng(0)
    i, j = rng.integers(12, size=200), rng.integers(8, size=200)
    y = 5 + 2 * rng.standard_normal(12)[i] + rng.standard_normal(8)[j] + 0.3 * rng.standard_normal(200)
    m, sa, sb = nd.Normal("m", mean=0, sd=20), nd.HalfNormal("sa", sd=3), nd.HalfNormal("sb", sd=3)
    a, b = nd.Normal("a", mean=0, sd=sa, size=12), nd.Normal("b", mean=0, sd=sb, size=8)
    post = gm.Model(nd.Normal("y", mean=m + a[i] + b[j], sd=0.3, observed=y)).sample(seed=1)
    design = np.c_[np.ones(200), np.eye(12)[i], np.eye(8)[j]] / 0.3
    u, v = np.meshgrid(np.linspace(-1, 2.5, 60), np.linspace(-2, 2.5, 60))
    log_sds = np.stack([np.full_like(u, np.log(20)), *[u] * 12, *[v] * 8], axis=-1)
    precision = design.T @ design + np.exp(-2 * log_sds)[..., None] * np.eye(21)
    means = np.linalg.solve(precision, design.T @ y / 0.3)
    log_weight = (
        0.5 * means @ (design.T @ y / 0.3) - 0.5 * np.linalg.slogdet(precision)[1] - log_sds.sum(axis=-1)
    )
    log_weight += u + v - (np.exp(2 * u) + np.exp(2 * v)) / 18
    assert_matches(post, log_weight, [(nd.log(sa), u), (nd.log(sb), v)])
    assert errors(post["m"], (special.softmax(log_weight) * means[..., 0]).sum()) < 4


def test_a_non_linear_mean():
    x = np.linspace(1, 31, 27)
    y = 2.65 - 0.97 * 0.86**x + 0.09 * np.random.default_rng(0).standard_normal(27)
    a, b, g = (
        nd.Normal("a", mean=0, sd=1e3),
        nd.Normal("b", mean=0, sd=1e3),
        nd.Uniform("g", lower=0.5, upper=0.97),
    )
    post = gm.Model(nd.Normal("y", mean=a - b * g**x, sd=nd.LogFlat("sd"), observed=y)).sample(seed=1)
    top, rise, rate = np.meshgrid(
        np.linspace(2.3, 3.5, 90), np.linspace(0.3, 2, 70), np.linspace(0.5, 0.97, 201)[1::2]
    )
    squares = sum((each - top + rise * rate**dose) ** 2 for each, dose in zip(y, x, strict=True))
    assert_matches(post, -13.5 * np.log(squares), [(a, top), (b, rise), (g, rate)])


def test_coefficients_that_no_adapted_block_holds_keep_their_own_slice_steps():
    design = np.random.default_rng(0).standard_normal((50, 30))
    loc = nd.StudentT("c", df=3, loc=0, scale=2.5) + design @ nd.Normal("b", mean=0, sd=10, size=30)
    assert (
        "b: adaptive slice" in gm.Model(nd.Logistic("y", loc=loc, scale=1, observed=np.zeros(50))).kernels()
    )
