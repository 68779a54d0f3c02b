"""Measures of surprise against values recomputed from Bayarri and Castellanos (2004), and closed forms."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, special, stats

import critique as cq
import graphmod as gm
import nodes as nd
from critique.demos import load

CASES = json.loads(Path(__file__).with_name("recomputed.json").read_text())
"""For each reference: the p-value and the RPS, each with its tolerance."""
pytestmark = pytest.mark.filterwarnings("error")


def hierarchy(data, mean, variance):
    theta = nd.Normal("theta", mean=mean, sd=nd.Flat("tau", lower=0), size=len(data))
    y = nd.Normal("y", mean=theta[:, None], var=variance, observed=data)
    return gm.Model(y).sample(seed=1), y


@pytest.mark.parametrize("name", CASES)
def test_tables_1_3_and_4(name):
    case, options = CASES[name], {}
    if name == "table4":
        post, y = hierarchy(load("ohagan").y.to_numpy().reshape(5, 6), nd.Flat("mu"), nd.LogFlat("sigma2"))
    else:
        post, y = hierarchy(
            np.c_[case["means"]], 0 if name.startswith("table3") else nd.Flat("mu"), 4 / case["n"]
        )
    statistic = nd.max(nd.mean(y, axis=1))
    if name.startswith("table3"):
        statistic, options = nd.mean(y), {"tail": "two-sided", "centre": 0}
    for reference in ("eb_prior", "eb_posterior", "posterior", "partial"):
        result = cq.surprise(post, statistic, reference, seed=1, **options)
        for found, (value, tolerance) in zip((result.p_value, result.rps), case[reference], strict=True):
            assert found == pytest.approx(value, abs=tolerance), reference
    if name == "table1_example1":
        assert abs(result.p_value - 0.010) > case["partial"][0][1]  # the printed value


@pytest.fixture(scope="module")
def normal():
    mu = nd.Normal("mu", mean=0, sd=1)
    y = nd.Normal("y", mean=nd.Normal("theta", mean=mu, sd=1, size=4), sd=1, observed=[1.0, 2.0, 3.0, 4.0])
    return gm.Model(y).sample(seed=1), y


@pytest.mark.parametrize(
    ("reference", "mean", "variance"), [("prior", 0, 1.5), ("mixed", 5 / 3, 1 / 3 + 1 / 2)]
)
@pytest.mark.parametrize("derived", [True, False])
def test_prior_and_mixed_against_closed_forms(normal, reference, mean, variance, derived):
    post, y = normal
    result = cq.surprise(
        post, nd.mean(y) if derived else nd.apply(np.positive, nd.mean(y)), reference, draws=20_000, seed=1
    )
    z = (2.5 - mean) / np.sqrt(variance)
    assert abs(result.p_value - stats.norm.sf(z)) < 4 * result.mc_error
    assert result.rps == pytest.approx(np.exp(-z * z / 2), abs=0.05)
    assert "Redrawn: " + ("mu, " if reference == "prior" else "") + "theta, y" in repr(result)
    assert result.plot().axes


def test_a_minimum_mirrors_a_maximum(normal):
    post, y = normal
    low, high = (
        cq.surprise(post, nd.min(-y), "partial", "lower", draws=4000, seed=1),
        cq.surprise(post, nd.max(y), draws=4000, seed=1),
    )
    assert low.p_value == pytest.approx(high.p_value)


def test_the_users_own_density_and_a_discrete_statistic():
    """Given their sum, Poisson counts say nothing about their rate, so the partial posterior is the prior."""
    rate = nd.Gamma("rate", shape=4, rate=2)
    y = nd.Poisson("y", rate=rate, observed=[5, 3, 6])
    post = gm.Model(y).sample(seed=1)
    with pytest.raises(nd.ModelError, match="Give log_density="):
        cq.surprise(post, nd.sum(y))
    result = cq.surprise(
        post, nd.sum(y), log_density=lambda t: t * nd.log(3 * rate) - 3 * rate, draws=20_000, seed=1
    )
    law = stats.nbinom(4, 0.4)
    assert abs(result.p_value - law.sf(13)) < 4 * result.mc_error
    assert result.rps == pytest.approx(law.pmf(14) / law.pmf(4), abs=0.04)
    assert cq.surprise(post, nd.sum(y), "eb_prior", draws=400, seed=1).estimates["rate"] == pytest.approx(
        14 / 3, rel=1e-3
    )


def test_a_discrepancy_and_a_p_value_that_is_never_0():
    mu = nd.Normal("mu", mean=0, sd=1)
    y = nd.Normal("y", mean=mu, sd=1, observed=[-30, 30])
    result = cq.surprise(gm.Model(y).sample(seed=1), nd.sum((y - mu) ** 2), "posterior", draws=1000, seed=1)
    assert result.p_value == pytest.approx(1 / 1001) and np.isnan(result.rps) and "no rps" in result.reason
    assert result.plot().axes


def test_an_improper_partial_posterior_gives_no_number():
    mu = nd.Flat("mu")
    y = nd.Normal("y", mean=mu, sd=1, observed=[0.0, 1.0])
    result = cq.surprise(
        gm.Model(y).sample(seed=1),
        nd.apply(np.positive, nd.mean(y)),
        log_density=-((0.5 - mu) ** 2),
        draws=4000,
        seed=1,
    )
    assert np.isnan(result.p_value) and "improper" in result.reason


def test_refusals(normal):
    post, y = normal
    for arguments, message in [
        ((y,), "one number"),
        ((nd.max(y - post.model["mu"]),), "involves 'mu'"),
        ((nd.max(y), "box"), "no reference 'box'"),
        ((nd.max(y), "prior", "upper", 0), "two-sided"),
    ]:
        with pytest.raises(nd.ModelError, match=message):
            cq.surprise(post, *arguments)
    gap = nd.Normal("y", mean=nd.Flat("m"), sd=1, observed=[1, np.nan, 2])
    post = gm.Model(gap).sample(seed=1)
    with pytest.raises(nd.ModelError, match=r"y\[1\], which is missing"):
        cq.surprise(post, nd.max(gap))
    with pytest.raises(nd.ModelError, match="'m' is improper"):
        cq.surprise(post, nd.max(gap[[0, 2]]), "prior")


def group_means(means, mean=None, sd=None):
    mean, sd = nd.Flat("mu") if mean is None else mean, nd.Flat("tau", lower=0) if sd is None else sd
    y = nd.Normal("y", mean=nd.Normal("theta", mean=mean, sd=sd, size=len(means)), var=0.5, observed=means)
    return gm.Model(y).sample(seed=1), y


def test_an_empirical_bayes_estimate_on_the_boundary():
    post, y = group_means([0, 0.3, 0.5, -0.4, 0.9])
    for reference in ("eb_prior", "eb_posterior"):
        result = cq.surprise(post, nd.max(y), reference, draws=400, seed=1)
        assert result.estimates == pytest.approx({"mu": 0.26, "tau": 0}, abs=1e-5)
        assert result.p_value == pytest.approx(1 - stats.norm.cdf(0.64 / 0.5**0.5) ** 5, abs=1e-4)
        assert "exact maximum" in repr(result)


@pytest.mark.parametrize(
    ("means", "mu", "tau"), [([0, 0.3, 0.5, -0.4, 0.9], 0.26, 0), ([0, 1, 2, 3, 4], 2, 1.5**0.5)]
)
def test_the_monte_carlo_maximum_against_the_closed_form(means, mu, tau):
    theta = nd.Normal("theta", mean=nd.Flat("mu"), sd=nd.Flat("tau", lower=0), size=5)
    y = nd.StudentT("y", df=1e6, loc=theta, scale=0.5**0.5, observed=means)
    result = cq.surprise(gm.Model(y).sample(seed=1), nd.max(y), "eb_prior", draws=10_000, seed=1)
    assert result.estimates == pytest.approx({"mu": mu, "tau": tau}, abs=0.03)
    assert "Monte Carlo maximum" in repr(result)


def test_improper_partial_posteriors_are_refused_by_name():
    for means, mean, statistic, name in [
        ([0, 1, 5], None, nd.max, "tau"),
        ([0, 1], 0, nd.mean, "tau"),
        ([0, 1, 2, 5], None, nd.mean, "mu"),
    ]:
        theta = nd.Normal(
            "theta", mean=nd.Flat("mu") if mean is None else 0, sd=nd.Flat("tau", lower=0), size=len(means)
        )
        y = nd.Normal("y", mean=theta, var=0.5, observed=means)
        with pytest.raises(nd.ModelError, match=f"improper.*do not determine '{name}'"):
            cq.surprise(gm.Model(y).sample(seed=1), statistic(y))
    for post, y in (group_means([0, 1, 2, 5]), group_means([0, 1, 5], sd=nd.HalfNormal("tau", sd=2))):
        assert 0 < cq.surprise(post, nd.max(y), draws=4000, seed=1).p_value < 1


def test_ragged_groups_under_both_partial_samplers():
    """The collapsed sampler, with a derived density, agrees with the general one, with a density by hand."""
    sizes = np.array([1, 2, 3, 5])
    group = np.repeat(np.arange(4), sizes)
    theta = nd.Normal("theta", mean=nd.Normal("mu", mean=0, sd=2), sd=nd.HalfNormal("tau", sd=1), size=4)
    y = nd.Normal("y", mean=theta[group], sd=1, observed=[0, 1, -1, 0.5, 0, 1, 2, 3, 2, 1.5, 2.5])
    post, sds = gm.Model(y).sample(seed=1), sizes**-0.5
    largest = nd.max(nd.stack([nd.mean(y[group == i]) for i in range(4)]))

    def log_density(t):
        z = (t - theta) / sds
        below = nd.apply(special.log_ndtr, z)
        return nd.sum(below) + nd.log(nd.sum(nd.exp(-0.5 * z**2 - below) / sds))

    derived, given, whole = (
        cq.surprise(post, largest, draws=10_000, seed=1, **options)
        for options in ({}, {"log_density": log_density}, {"reference": "posterior"})
    )
    assert abs(derived.p_value - given.p_value) < 4 * np.hypot(derived.mc_error, given.mc_error)
    assert abs(derived.p_value - whole.p_value) > 4 * np.hypot(derived.mc_error, whole.mc_error)


def test_a_weighted_mean_against_the_closed_form(normal):
    post, y = normal
    weights = np.array([0.1, 0.2, 0.3, 0.4])
    covariance = 1 + 2 * np.eye(4)
    # Given mu and theta, y - weights * T / |weights|² is independent of T, and is all that trains the prior.
    rest = linalg.null_space(weights[None])
    across = weights @ covariance @ rest
    gain = np.linalg.solve(rest.T @ covariance @ rest, across)
    law = stats.norm(gain @ rest.T @ y.observed, np.sqrt(weights @ covariance @ weights - gain @ across))
    result = cq.surprise(post, nd.sum(weights * y), draws=20_000, seed=1)
    assert abs(result.p_value - law.sf(3.0)) < 4 * result.mc_error


def test_the_sampled_eb_posterior_holds_the_hyperparameter_at_its_estimate():
    """Given the rate, each theta is Gamma(3 + y, rate + 1), and so a replicate count is negative binomial."""
    rate = nd.Gamma("rate", shape=1, rate=1)
    y = nd.Poisson("y", rate=nd.Gamma("theta", shape=3, rate=rate, size=2), observed=[0, 1])
    result = cq.surprise(gm.Model(y).sample(seed=1), nd.sum(y), "eb_posterior", draws=8000, seed=1)
    estimate = result.estimates["rate"]
    assert estimate == pytest.approx(3 / 0.5, rel=0.25)
    assert abs(result.p_value - stats.nbinom.sf(0, 7, (estimate + 1) / (estimate + 2))) < 4 * result.mc_error
