"""The batched integrator against closed forms and SciPy's own quadrature."""

import numpy as np
import pytest
from scipy import integrate as reference
from scipy import special, stats

from nodes.quadrature import PROBABILITIES, draw, integrate, integrate_as_published

INF = np.inf
TAILS = np.array([1e-12, 1e-6, 1e-3, 0.05, 0.3, 0.5])


class Counted:
    def __init__(self, function):
        self.function, self.calls = function, 0

    def __call__(self, t):
        self.calls += 1
        return self.function(t)


def log_density(law):
    """law.logpdf, written out for the families that take many calls: SciPy's is slow on small arrays."""
    if law.dist.name == "laplace":
        centre, scale = law.args
        return lambda t: -np.abs(t - centre) / scale - np.log(2 * scale)
    if law.dist.name in ("gamma", "invgamma"):
        shape, loc, scale = law.args[0], law.kwds.get("loc", 0), law.kwds.get("scale", 1)
        sign, constant = 1 if law.dist.name == "gamma" else -1, special.gammaln(shape) + np.log(scale)
        return lambda t: (
            (sign * shape - 1) * np.log((t - loc) / scale) - ((t - loc) / scale) ** sign - constant
        )
    return law.logpdf


def spread(law):
    x = np.concatenate([law.ppf(TAILS), law.isf(TAILS)])
    return x[(x > law.support()[0]) & (x < law.support()[1])]


def check(result, law, x):
    assert result.stable.all()
    np.testing.assert_allclose(np.exp(result.log_cdf), law.cdf(x), atol=1e-4, rtol=0)
    np.testing.assert_allclose(result.log_cdf, law.logcdf(x), atol=0.01, rtol=0)
    np.testing.assert_allclose(result.log_sf, law.logsf(x), atol=0.01, rtol=0)


LAWS = {
    "normal": stats.norm(),
    "narrow normal": stats.norm(1e6, 1e-6),
    "wide normal": stats.norm(-3, 1e6),
    "gamma 0.1": stats.gamma(0.1, scale=1e-6),
    "exponential": stats.expon(scale=1e6),
    "gamma 3": stats.gamma(3),
    "gamma 1e5": stats.gamma(1e5, scale=1e6),
    "shifted gamma": stats.gamma(0.5, loc=-2.7),
    "inverse gamma 0.1": stats.invgamma(0.1),
    "inverse gamma 0.5": stats.invgamma(0.5, scale=1e6),
    "inverse gamma 1e5": stats.invgamma(1e5),
    "beta 0.1": stats.beta(0.1, 0.1),
    "beta 1 19": stats.beta(1, 19),
    "beta 1e5": stats.beta(1e5, 3),
    "uniform": stats.uniform(2, 50),
    "pareto": stats.pareto(1, scale=7.3),
    "cauchy": stats.cauchy(5, 1e-3),
    "t 0.5": stats.t(0.5),
    "t 4": stats.t(4, 1e6, 1e6),
    "log gamma": stats.loggamma(0.1),
    "laplace": stats.laplace(1, 2),
}


@pytest.mark.parametrize("declared", [True, False], ids=["declared", "hidden"])
@pytest.mark.parametrize("name", LAWS)
def test_closed_forms(name, declared):
    law = LAWS[name]
    if not declared and law.support() == (-INF, INF):
        declared, width = True, 1e-6 * (law.ppf(0.75) - law.ppf(0.25))
    else:
        width = None
    x = spread(law)
    if not declared:  # An undeclared edge is known only to the last digit.
        x = x[np.min([np.abs(x - end) / np.spacing(np.abs(x)) for end in law.support()], axis=0) > 1e3]
    result = integrate(log_density(law), x, *(law.support() if declared else (-INF, INF)), width=width)
    check(result, law, x)
    np.testing.assert_allclose(result.log_total, 0, atol=1e-4)
    for p in (0.25, 0.5, 0.75):
        np.testing.assert_allclose(result.quantile(p), law.ppf(p), atol=0.01 * np.ptp(law.ppf([0.25, 0.75])))
    np.testing.assert_allclose(law.cdf(result.quantile(0.001)), 0.001, rtol=0.05)


def test_one_float_from_a_singular_edge():
    law, x = stats.beta(2, 0.3), np.array([np.nextafter(1, 0), 1 - 1e-14])
    check(integrate(law.logpdf, x, 0, 1), law, x)


def test_jacobian_is_needed_and_used():
    law, x = stats.gamma(3), np.array([0.5, 3.0, 9.0])
    arguments = (lambda t: law.logpdf(np.exp(t)), np.log(x), -INF, INF)
    check(integrate(*arguments, log_jacobian=lambda t: t), law, x)
    with pytest.raises(AssertionError):
        check(integrate(*arguments), law, x)


@pytest.mark.parametrize("width", [None, 1e-6, 1, 1e6])
def test_far_tails_and_cost(width):
    x = np.random.default_rng(1).normal(size=(4, 50)) * np.array([[0.1], [1], [10], [40]])
    log_f = Counted(lambda t: 7 - t**2 / 2)
    result = integrate(log_f, x, -INF, INF, width=width)
    check(result, stats.norm(), x)
    for p in PROBABILITIES:
        np.testing.assert_allclose(result.quantile(p), stats.norm.ppf(p), atol=0.0135)
    assert log_f.calls <= 160


@pytest.mark.parametrize(
    ("log_f", "lower", "below", "above"),
    [
        (np.zeros_like, -INF, True, True),
        (lambda t: -np.exp(t), -INF, True, False),
        (lambda t: 0 * np.log(np.exp(t)) - np.exp(t), -INF, True, False),
        (lambda t: 9 * t - 9 * np.log1p(np.exp(t)), -INF, False, True),
        (lambda t: 9 * np.log(special.expit(t)) + 0 * np.log(1 - special.expit(t)), -INF, False, True),
        (lambda t: 1e3 * (t + 0.1) - 1e3 * np.logaddexp(0, t), -INF, False, True),
        (lambda t: -np.log(t) - 2 / t**2, 0, False, True),
        (lambda t: -np.log(t) - t, 0, True, False),
        (lambda t: -np.log(t) - t, -INF, True, False),
        (lambda t: -np.log(t + 0.3) - t, -INF, True, False),
        (lambda t: t, -INF, False, True),
    ],
)
def test_divergence(log_f, lower, below, above):
    result = integrate(log_f, np.array([0.01, 1.0, 6.0]), lower, INF)
    assert (result.open_below == below).all() and (result.open_above == above).all()
    assert not result.integrable.any() and not result.stable.any()
    assert np.isnan([result.log_cdf, result.log_sf, result.quantile(0.5)]).all()


def test_divergent_entries_leave_the_others_alone():
    x, counts = np.array([0.2, 1.0, -1.0]), np.array([3, 8, 0])
    mixed, clean = Counted(lambda t: counts * t - np.exp(t)), Counted(lambda t: counts[:2] * t - np.exp(t))
    result = integrate(mixed, x, -INF, INF)
    np.testing.assert_array_equal(result.log_cdf[:2], integrate(clean, x[:2], -INF, INF).log_cdf)
    assert result.integrable.tolist() == [True, True, False]
    assert mixed.calls <= clean.calls + 10


@pytest.mark.parametrize(
    ("log_f", "breaks", "must_converge"),
    [
        (lambda t: -abs(t) - abs(t - 0.7) - abs(t - 3), [0, 0.7, 3], True),
        (lambda t: -np.log1p(t**2) - np.log1p((t - 20) ** 2), [0, 20], True),
        (lambda t: -np.log1p(t**2) - np.log1p((t - 3000) ** 2), [0, 3000], False),
        (lambda t: -((t**2 - 4) ** 2) / 4, [-2, 2], True),
        (lambda t: -((t**2 - 25) ** 2), [-5, 5], False),
    ],
)
def test_kinks_and_second_modes_are_right_or_flagged(log_f, breaks, must_converge):
    x = np.array([-1.1, 0.4, 2.5, 4.9])
    knots = np.unique([-INF, *x, *np.add.outer(breaks, [-50, -1, 0, 1, 50]).ravel(), INF])
    pieces = [
        reference.quad(lambda t: np.exp(log_f(t)), a, b, epsabs=1e-16)[0]
        for a, b in zip(knots, knots[1:], strict=False)
    ]
    expected = np.cumsum(pieces)[np.searchsorted(knots, x) - 1] / sum(pieces)
    result = integrate(log_f, x, -INF, INF)
    assert result.stable.all() or not must_converge
    np.testing.assert_allclose(np.exp(result.log_cdf)[result.stable], expected[result.stable], atol=1e-4)


@pytest.mark.parametrize("name", ["normal", "gamma 0.1", "beta 1 19", "cauchy", "laplace"])
def test_draw_inverts_the_cdf(name):
    law, u = LAWS[name], np.random.default_rng(2).random((300, 2))
    u[:2] = [[0], [1]]
    np.testing.assert_allclose(
        law.cdf(draw(log_density(law), law.ppf([0.1, 0.8]), -INF, INF, u)), u, atol=1e-3
    )


def test_published_rule_is_a_truncated_integral():
    x = np.array([-9, -1, 0.3, 2, 9])
    result = integrate_as_published(lambda t: -(t**2) / 2, x, -INF, INF, (-3, 3))
    np.testing.assert_allclose(np.exp(result.log_cdf), stats.truncnorm(-3, 3).cdf(x), atol=1e-4)
    np.testing.assert_allclose(result.quantile(0.75), stats.truncnorm(-3, 3).ppf(0.75), atol=1e-3)
    assert result.log_cdf[0] == result.log_sf[-1] == -INF
    grown = integrate_as_published(lambda t: -(t**2) / 2, x, -INF, INF, (4, 4.1))
    np.testing.assert_allclose(np.exp(grown.log_cdf), stats.norm.cdf(x), atol=0.006)
    flat = integrate_as_published(lambda t: -np.exp(t), x, -INF, INF, (0, 1))
    assert flat.open_below.all() and not flat.open_above.any() and not flat.integrable.any()


def test_bad_input():
    with pytest.raises(ValueError, match="between lower and upper"):
        integrate(np.negative, np.array([-1.0]), 0, INF)
    with pytest.raises(ValueError, match="shape of x"):
        integrate(np.sum, np.ones(2), 0, INF)
    with pytest.raises(ValueError, match="probabilities"):
        draw(np.negative, np.ones(2), 0, INF, 1.5)
    result = integrate(np.negative, np.array([np.nan, 1.0, 0.0]), 0, INF)
    assert not result.stable[0]
    np.testing.assert_allclose(result.log_sf, [np.nan, -1, 0], atol=1e-4)
