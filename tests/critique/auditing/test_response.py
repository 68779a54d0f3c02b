"""What a fault is said to do to an answer, against least squares in the larger model."""

import numpy as np
import pytest
from support.faults import autoregression, effects, fit, line, normal, standard, vague

import critique as cq
import nodes as nd

GROUPS = np.repeat(np.arange(30), 10)
COUNT = len(GROUPS)
X = standard(np.random.default_rng(0).normal(size=COUNT))
ONES = np.ones(COUNT)
SAME_GROUP = np.equal.outer(GROUPS, GROUPS)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def finding(post, kind, of, **extras):
    table = cq.audit(post, of=of, refit=False, progress=False, **extras).table
    return table[table.kind == kind].iloc[0]


def least_squares(data, columns, covariance=None):
    """The second coefficient and its standard error. The covariance is known up to a factor."""
    root = np.linalg.cholesky(np.eye(COUNT) if covariance is None else covariance)
    design = np.linalg.solve(root, np.column_stack(columns))
    coefficients, (squares,), *_ = np.linalg.lstsq(design, np.linalg.solve(root, data), rcond=None)
    variance = squares / (COUNT - len(columns)) * np.linalg.inv(design.T @ design)[1, 1]
    return coefficients[1], np.sqrt(variance)


def assert_like(row, post, mean, sd):
    assert row["shift"] == pytest.approx((mean - post["b"].mean()) / post["b"].std(), rel=0.25, abs=0.3)
    assert row.widening == pytest.approx(sd / post["b"].std(), rel=0.2)


@pytest.mark.parametrize("coefficient", [0.4, 1.5])
def test_an_omitted_confounder_moves_the_slope(coefficient, rng):
    other = 0.6 * X + 0.8 * rng.normal(size=COUNT)
    data = X + coefficient * other + rng.normal(size=COUNT)
    post = fit(normal(line(X), data))
    row = finding(post, "omitted", "b", by={"w": other})
    assert_like(row, post, *least_squares(data, [ONES, X, other]))
    assert row["shift"] < -2
    assert row.matters


def test_an_omitted_covariate_that_is_unrelated_to_the_slope_is_harmless(rng):
    other = rng.normal(size=COUNT)
    other -= other @ X / COUNT * X
    data = X + 0.3 * other + rng.normal(size=COUNT)
    post = fit(normal(line(X), data))
    row = finding(post, "omitted", "b", by={"w": other})
    assert_like(row, post, *least_squares(data, [ONES, X, other]))
    assert "hardly depend" in row.message


def test_a_curve_moves_the_slope_on_a_skewed_covariate(rng):
    x = standard(rng.gamma(4, size=COUNT))
    data = x + 0.3 * x**2 + rng.normal(size=COUNT)
    post = fit(normal(line(x), data))
    assert_like(finding(post, "curve", "b"), post, *least_squares(data, [ONES, x, x**2]))


@pytest.mark.parametrize("between", [True, False])
def test_omitted_groups_widen_a_slope_between_them_and_narrow_one_within(between, rng):
    x = rng.normal(size=30)[GROUPS] if between else X
    data = x + 1.5 * standard(rng.normal(size=30))[GROUPS] + rng.normal(size=COUNT)
    post = fit(normal(line(x), data))
    row = finding(post, "factor", "b", by={"g": GROUPS.astype(str)})
    assert_like(row, post, *least_squares(data, [ONES, x], np.eye(COUNT) + 1.5**2 * SAME_GROUP))
    assert (row.widening > 1) == between


def test_omitted_slopes_widen_their_mean(rng):
    x = np.tile(np.linspace(-1.5, 1.5, 10), 30)
    slopes = 0.8 * standard(rng.normal(size=30))
    data = rng.normal(size=30)[GROUPS] + slopes[GROUPS] * x + rng.normal(size=COUNT)
    post = fit(normal(effects("a", 30)[GROUPS] + vague("b") * x, data))
    covariance = np.eye(COUNT) + SAME_GROUP * (1 + 0.8**2 * np.outer(x, x))
    assert_like(finding(post, "slopes", "b"), post, *least_squares(data, [ONES, x], covariance))


@pytest.mark.parametrize("smooth", [True, False])
def test_serial_errors_widen_a_trend_and_narrow_the_slope_on_noise(smooth, rng):
    x = standard(np.arange(COUNT)) if smooth else X
    errors = np.linalg.cholesky(autoregression(COUNT, 0.7)) @ rng.normal(size=COUNT)
    post = fit(normal(line(x), x + errors))
    row = finding(post, "serial", "b", order=np.arange(COUNT))
    seen = autoregression(COUNT, np.corrcoef(errors[1:], errors[:-1])[0, 1])
    assert_like(row, post, *least_squares(x + errors, [ONES, x], seen))
    assert (row.widening > 1) == smooth


def test_a_strong_spread_trend_is_weighted_least_squares(rng):
    x = np.linspace(-1.7, 1.7, COUNT)
    data = rng.normal(x, np.exp(0.7 * x))
    post = fit(normal(line(x), data))
    row = finding(post, "spread trend", "b")
    assert_like(row, post, *least_squares(data, [ONES, x], np.diag(np.exp(1.4 * x))))
    assert row.matters


def test_gross_overdispersion_widens_though_its_shift_is_unknown(rng):
    counts = rng.negative_binomial(np.exp(2 + 0.3 * X) / 5, 1 / 6)
    row = finding(fit(nd.Poisson("y", log_rate=line(X), observed=counts)), "spread", "b")
    assert row.widening == pytest.approx(np.sqrt(6), rel=0.2)
    assert np.isnan(row["shift"])
    assert "times as wide" in row.message


def test_a_term_on_the_logit_scale_is_never_called_harmless(rng):
    """It rescales the other coefficients, even if it is unrelated to their covariates."""
    other = rng.normal(size=COUNT)
    other -= other @ X / COUNT * X
    events = rng.logistic(0.5 * X + other) > 0
    row = finding(fit(nd.Bernoulli("y", logit=line(X), observed=events)), "omitted", "b", by={"w": other})
    assert "hardly depend" not in row.message
