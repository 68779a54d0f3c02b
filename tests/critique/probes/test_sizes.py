"""The size that a finding names is near the truth, in the unit of its sentence."""

import numpy as np
import pytest
from scipy import special, stats
from support.faults import autoregression, effects, fit, line, normal, standard, vague

import critique as cq
import nodes as nd

NEAR = 0.25
GROUPS = np.repeat(np.arange(30), 15)
COUNT = len(GROUPS)
X = np.random.default_rng(0).normal(size=COUNT)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def described(node, kind, at="y", **extras):
    return next(fault.description for fault in cq.probe(fit(node), at, **extras).faults if fault.kind == kind)


def regression(family, rng, truth, predictor):
    if family == "normal":
        return normal(predictor, rng.normal(truth))
    if family == "poisson":
        return nd.Poisson("y", log_rate=predictor, observed=rng.poisson(np.exp(1 + truth)))
    if family == "binomial":
        return nd.Binomial("y", n=10, logit=predictor, observed=rng.binomial(10, special.expit(truth)))
    if family == "bernoulli":
        return nd.Bernoulli("y", p=nd.expit(predictor), observed=rng.binomial(1, special.expit(truth)))
    return nd.Exponential("y", rate=nd.exp(predictor), observed=rng.exponential(np.exp(truth)))


@pytest.mark.parametrize(
    ("family", "sd"),
    [
        ("normal", 1.5),
        ("poisson", 0.4),
        ("poisson", 1.2),
        ("binomial", 1.2),
        ("bernoulli", 1.2),
        ("rate", 1.2),
    ],
)
def test_the_sd_of_omitted_groups(family, sd, rng):
    truth = 0.3 * X + sd * standard(rng.normal(size=30))[GROUPS]
    found = described(regression(family, rng, truth, line(X)), "factor", by={"g": GROUPS.astype(str)})
    assert found.size == pytest.approx(sd, rel=NEAR)
    assert ("scale" in found.seen) == (family != "normal")


def test_the_sd_of_omitted_groups_allows_for_censoring(rng):
    times = rng.exponential(np.exp(standard(rng.normal(size=30)))[GROUPS])
    seen = np.minimum(times, 1.5)
    node = nd.Exponential("y", rate=nd.exp(line(X)), observed=seen, right_censored=times > 1.5)
    assert described(node, "factor", by={"g": GROUPS.astype(str)}).size == pytest.approx(1, rel=NEAR)
    assert np.log(np.bincount(GROUPS, seen)).std() < 1 - NEAR


def test_the_sd_of_slopes_is_in_the_unit_of_the_covariate(rng):
    data = rng.normal(size=30)[GROUPS] + standard(rng.normal(size=30))[GROUPS] * X + rng.normal(size=COUNT)
    node = normal(effects("a", 30)[GROUPS] + vague("b") * (10 * X), data)
    assert described(node, "slopes").size == pytest.approx(0.1, rel=NEAR)


@pytest.mark.parametrize("correlation", [-0.3, 0.8])
def test_the_partial_correlation_of_an_omitted_covariate(correlation, rng):
    new = standard(rng.normal(size=COUNT))
    errors = correlation * new + np.sqrt(1 - correlation**2) * rng.normal(size=COUNT)
    found = described(normal(line(X), X + errors), "omitted", by={"w": 2 * X + new})
    assert found.size == pytest.approx(np.corrcoef(new, errors)[0, 1], abs=0.05)
    assert abs(found.size - np.corrcoef(2 * X + new, errors)[0, 1]) > 0.1


@pytest.mark.parametrize(("sign", "verb"), [(1, "rise"), (-1, "fall")])
def test_the_direction_is_that_of_the_values_and_not_of_their_rate(sign, verb, rng):
    other = rng.normal(size=COUNT)
    node = regression("rate", rng, 0.5 * sign * other, line(X))
    assert f"{verb} with w" in described(node, "omitted", by={"w": other}).seen


@pytest.mark.parametrize(("sign", "link"), [(1, "as the complementary log-log"), (-1, "as the log-log")])
def test_the_link_to_try(sign, link, rng):
    other = rng.normal(size=COUNT)
    counts = rng.binomial(30, 1 - np.exp(-np.exp(0.6 * (X + other) - 0.5)))
    observed = counts if sign > 0 else 30 - counts
    node = nd.Binomial("y", n=30, logit=line(X) + vague("c") * other, observed=observed)
    assert link in described(node, "link").remedy


@pytest.mark.parametrize("correlation", [0.35, 0.8])
def test_the_lag_one_correlation(correlation, rng):
    errors = np.linalg.cholesky(autoregression(COUNT, correlation)) @ rng.normal(size=COUNT)
    found = described(normal(line(X), errors), "serial", order=np.arange(COUNT))
    assert found.size == pytest.approx(np.corrcoef(errors[1:], errors[:-1])[0, 1], abs=0.03)


def test_the_dispersion_of_counts(rng):
    counts = rng.negative_binomial(np.exp(2 + 0.3 * X) / 2, 1 / 3)
    node = nd.Poisson("y", log_rate=line(X), observed=counts)
    assert described(node, "spread").size == pytest.approx(3, rel=NEAR)


def test_the_spreads_of_groups(rng):
    sds = np.exp(0.7 * standard(rng.normal(size=30)))
    node = normal(effects("a", 30)[GROUPS], rng.normal(rng.normal(size=30)[GROUPS], sds[GROUPS]))
    assert np.log(described(node, "variances").size) == pytest.approx(0.7, rel=NEAR)


def test_the_variance_of_effects_that_are_seen_through_noise(rng):
    plate = nd.Normal("a", mean=vague("mu"), sd=1, size=COUNT)
    node = nd.Normal("y", mean=plate, sd=1, observed=np.sqrt(3 + 1) * standard(rng.normal(size=COUNT)))
    assert described(node, "spread", at="a").size == pytest.approx(3, rel=0.1)


def test_the_skewness_of_effects_that_are_seen_through_noise(rng):
    truth = -standard(rng.gamma(2, size=COUNT))
    data = truth + rng.normal(0, 0.6, COUNT)
    found = described(nd.Normal("y", mean=effects("a", COUNT), sd=0.6, observed=data), "skew", at="a")
    assert found.size == pytest.approx(stats.skew(truth), rel=NEAR)
    assert stats.skew(data) != pytest.approx(stats.skew(truth), rel=NEAR)
    assert "to the left" in found.seen


def test_the_spread_trend_of_data_whose_fit_takes_up_much_of_them(rng):
    """Each group's own level and slope absorb two of its five values."""
    group = np.repeat(np.arange(300), 5)
    high = np.arange(300)[group] % 2
    time = np.tile(np.linspace(-1, 1, 5), 300)
    level, slope = (nd.Normal(name, mean=0, sd=100, size=300) for name in "ab")
    data = (1 + high) * rng.normal(size=group.size)
    node = nd.Normal("y", mean=level[group] + slope[group] * time, sd=nd.HalfNormal("s", sd=5), observed=data)
    assert described(node, "spread trend", by={"high": 1.0 * high}).size == pytest.approx(2, rel=0.1)


def test_the_partial_correlation_of_a_curve_in_short_growth_lines(rng):
    time = np.arange(-2.0, 3)
    data = rng.normal(size=(100, 5)) + 0.5 * time**2
    level, slope = (nd.Normal(name, mean=0, sd=100, size=100) for name in "ab")
    node = nd.Normal(
        "y", mean=level[:, None] + slope[:, None] * time, sd=nd.HalfNormal("s", sd=5), observed=data
    )
    rest = data - np.polyval(np.polyfit(time, data.T, 1), time[:, None]).T
    assert described(node, "curve").size == pytest.approx(
        np.corrcoef(rest.ravel(), np.tile(time**2, 100))[0, 1], abs=0.04
    )
