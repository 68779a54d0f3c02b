"""One table of cases drives every test of the distributions, against SciPy and mpmath."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import nodes as nd
from nodes.distributions.shared import logit_beta_tails
from nodes.expressions.expr import evaluate
from nodes.numerics.backend import NUMPY
from nodes.restricted import ENDS, Censored

INF = np.inf
LEVEL = 1e-5
"""The false-alarm rate of each test on random draws."""


@pytest.fixture(autouse=True)
def _quiet_and_exact():
    with np.errstate(all="ignore"), mp.workdps(50):
        yield


def gamma_tail(a, x):
    """The tail of Gamma(a, 1) on the far side of `x` from the mean."""
    a, x = mp.mpf(a), mp.mpf(x)
    if x < a:
        return x**a * mp.exp(-x) / mp.gamma(a + 1) * mp.hyp1f1(1, a + 1, x, maxterms=10**6)
    front = mp.exp((a - 1) * mp.log(x) - x - mp.loggamma(a))
    unit = x / (x - a + 1 + mp.sqrt(a))
    return front * unit * quad(lambda t: mp.exp((a - 1) * mp.log1p(unit * t / x) - unit * t))


def beta_tail(a, b, x):
    """The lower tail of Beta(a, b), for `x` below the mean."""
    a, b, x = mp.mpf(a), mp.mpf(b), mp.mpf(x)
    rate = a - (b - 1) * x / (1 - x)
    front = x**a * (1 - x) ** (b - 1) / mp.beta(a, b) / rate
    return front * quad(
        lambda t: mp.exp((b - 1) * mp.log((1 - x * mp.exp(-t / rate)) / (1 - x)) - a * t / rate)
    )


def quad(function):
    with mp.workdps(22):
        return mp.quad(function, [0, 2, 8, 30, 100, 400], method="gauss-legendre", maxdegree=4)


def summed(mass, counts):
    return mp.fsum(mass(mp.mpf(k)) for k in counts)


def poisson(rate):
    return lambda k: mp.exp(k * mp.log(rate) - rate) / mp.factorial(k)


def binomial(n, logit):
    return lambda k: mp.binomial(n, k) * mp.exp(k * logit) / (1 + mp.exp(logit)) ** n


def negative_binomial(k):
    return mp.binomial(k + 1.5, k) * (mp.mpf(5) / 13) ** 2.5 * (mp.mpf(8) / 13) ** k


def beta_binomial(n, a, b):
    return lambda k: mp.binomial(n, k) * mp.beta(k + a, n - k + b) / mp.beta(a, b)


def wald_tail(x, sign):
    """The lower (+1) or upper (-1) tail at a mean of 2 and a shape of 3."""
    root = mp.sqrt(3 / x)
    return mp.ncdf(sign * root * (x / 2 - 1)) + sign * mp.exp(3) * mp.ncdf(-root * (x / 2 + 1))


def skew_normal_tail(z, skew):
    """The lower tail, for a negative `z`."""
    rate = -z * (1 + max(skew, 0) ** 2)
    height = mp.npdf(z) * mp.ncdf(skew * z)
    return 2 * height / rate * quad(lambda t: mp.npdf(z - t / rate) * mp.ncdf(skew * (z - t / rate)) / height)


class Folded(stats.rv_continuous):
    """The size of a t with 3 degrees of freedom."""

    def _logpdf(self, x):
        return stats.t.logpdf(x, 3) + np.log(2)

    def _cdf(self, x):
        return stats.f.cdf(x**2, 1, 3)

    def _sf(self, x):
        return stats.f.sf(x**2, 1, 3)

    def _ppf(self, p):
        return np.sqrt(stats.f.ppf(p, 1, 3))


@dataclass
class Case:
    kind: type
    params: dict
    reference: object
    low: tuple[float, Callable] | None = None
    """A point far into the lower tail, and the exact CDF."""
    high: tuple[float, Callable] | None = None
    """A point far into the upper tail, and the exact survival function."""

    @cached_property
    def node(self):
        return self.declare()

    def declare(self, **more):
        return self.kind("x", **{**self.params, **more})

    @property
    def discrete(self):
        return self.node.family.support.discrete

    @property
    def arrays(self):
        return {name: value.batched for name, value in self.node.params.items()}

    def log_density(self, x):
        return (self.reference.logpmf if self.discrete else self.reference.logpdf)(x)

    def __str__(self):
        return "-".join([self.kind.__name__, *(f"{k}={v}" for k, v in self.params.items())])


AT = {"loc": 1, "scale": 2}
# fmt: off
CASES = [
    Case(nd.Normal, {"mean": 1, "sd": 2}, stats.norm(1, 2),
         (-199, lambda x: mp.ncdf(x, 1, 2)), (2001, lambda x: mp.ncdf(-x, -1, 2))),
    Case(nd.Normal, {"mean": 1, "var": 4}, stats.norm(1, 2)),
    Case(nd.Normal, {"mean": 1, "precision": 0.25}, stats.norm(1, 2)),
    Case(nd.StudentT, {"df": 4, **AT}, stats.t(4, 1, 2),
         (-1e200, lambda x: beta_tail(2, 0.5, 16 / (16 + (x - 1) ** 2)) / 2),
         (1e9, lambda x: beta_tail(2, 0.5, 16 / (16 + (x - 1) ** 2)) / 2)),
    Case(nd.StudentT, {"df": 0.3, **AT}, stats.t(0.3, 1, 2)),
    Case(nd.StudentT, {"df": 1e5, **AT}, stats.t(1e5, 1, 2),
         (-199, lambda x: beta_tail(5e4, 0.5, 4e5 / (4e5 + (x - 1) ** 2)) / 2)),
    Case(nd.Cauchy, AT, stats.cauchy(1, 2),
         (-1e250, lambda x: mp.acot((1 - x) / 2) / mp.pi), (1e20, lambda x: mp.acot((x - 1) / 2) / mp.pi)),
    Case(nd.Laplace, AT, stats.laplace(1, 2),
         (-5000, lambda x: mp.exp((x - 1) / 2) / 2), (5000, lambda x: mp.exp((1 - x) / 2) / 2)),
    Case(nd.Logistic, AT, stats.logistic(1, 2),
         (-5000, lambda x: mp.sigmoid((x - 1) / 2)), (90, lambda x: mp.sigmoid((1 - x) / 2))),
    Case(nd.Gumbel, AT, stats.gumbel_r(1, 2),
         (-20, lambda x: mp.exp(-mp.exp((1 - x) / 2))), (5000, lambda x: -mp.expm1(-mp.exp((1 - x) / 2)))),
    Case(nd.Gamma, {"shape": 2, "rate": 1}, stats.gamma(2),
         (1e-250, lambda x: gamma_tail(2, x)), (1000, lambda x: (1 + x) * mp.exp(-x))),
    Case(nd.Gamma, {"shape": 15, "scale": 2}, stats.gamma(15, scale=2),
         (1e-30, lambda x: gamma_tail(15, x / 2)), (4000, lambda x: gamma_tail(15, x / 2))),
    Case(nd.Gamma, {"shape": 0.1, "rate": 3}, stats.gamma(0.1, scale=1 / 3),
         (1e-200, lambda x: gamma_tail(0.1, 3 * x)), (300, lambda x: gamma_tail(0.1, 3 * x))),
    Case(nd.InverseGamma, {"shape": 3, "scale": 2}, stats.invgamma(3, scale=2),
         (1e-3, lambda x: gamma_tail(3, 2 / x)), (1e150, lambda x: gamma_tail(3, 2 / x))),
    Case(nd.Exponential, {"rate": 2}, stats.expon(scale=0.5),
         (1e-200, lambda x: -mp.expm1(-2 * x)), (1e4, lambda x: mp.exp(-2 * x))),
    Case(nd.LogNormal, {"mu": 1, "sd": 0.5}, stats.lognorm(0.5, scale=np.e),
         (1e-50, lambda x: mp.ncdf(mp.log(x), 1, 0.5)), (1e50, lambda x: mp.ncdf(-mp.log(x), -1, 0.5))),
    Case(nd.LogNormal, {"mu": 1, "precision": 4}, stats.lognorm(0.5, scale=np.e)),
    Case(nd.Weibull, {"shape": 2.5, "scale": 3}, stats.weibull_min(2.5, scale=3),
         (1e-200, lambda x: -mp.expm1(-((x / 3) ** 2.5))), (90, lambda x: mp.exp(-((x / 3) ** 2.5)))),
    Case(nd.HalfNormal, {"sd": 2}, stats.halfnorm(scale=2),
         (1e-200, lambda x: mp.erf(x / mp.sqrt(8))), (200, lambda x: mp.erfc(x / mp.sqrt(8)))),
    Case(nd.HalfCauchy, {"scale": 2}, stats.halfcauchy(scale=2),
         (1e-200, lambda x: 2 * mp.atan(x / 2) / mp.pi), (1e200, lambda x: 2 * mp.acot(x / 2) / mp.pi)),
    Case(nd.HalfStudentT, {"df": 3, "scale": 2}, Folded(a=0)(scale=2),
         (1e-100, lambda x: beta_tail(0.5, 1.5, x**2 / (12 + x**2))),
         (1e100, lambda x: beta_tail(1.5, 0.5, 12 / (12 + x**2)))),
    Case(nd.Pareto, {"shape": 2.5, "scale": 2}, stats.pareto(2.5, scale=2),
         (2 + 1e-6, lambda x: 1 - (2 / x) ** 2.5), (1e200, lambda x: (2 / x) ** 2.5)),
    Case(nd.Wald, {"mean": 2, "shape": 3}, stats.invgauss(2 / 3, scale=3),
         (1e-3, lambda x: wald_tail(x, 1)), (1e6, lambda x: wald_tail(x, -1))),
    Case(nd.SkewNormal, {**AT, "skew": 4}, stats.skewnorm(4, 1, 2),
         (-39, lambda x: skew_normal_tail((x - 1) / 2, 4)), (101, lambda x: skew_normal_tail((1 - x) / 2, -4))),
    Case(nd.AsymmetricLaplace, {**AT, "asymmetry": 3}, stats.laplace_asymmetric(3, 1, 2),
         (-9000, lambda x: 9 * mp.exp((x - 1) / 6) / 10), (900, lambda x: mp.exp(3 * (1 - x) / 2) / 10)),
    Case(nd.Beta, {"a": 1, "b": 19}, stats.beta(1, 19),
         (1e-290, lambda x: 19 * x), (0.865169, lambda x: (1 - x) ** 19)),
    Case(nd.Beta, {"a": 300, "b": 700.5}, stats.beta(300, 700.5),
         (1e-3, lambda x: beta_tail(300, 700.5, x)), (0.95, lambda x: beta_tail(700.5, 300, 1 - x))),
    Case(nd.Beta, {"a": 0.2, "b": 0.6}, stats.beta(0.2, 0.6), (1e-200, lambda x: beta_tail(0.2, 0.6, x))),
    Case(nd.Uniform, {"lower": 0, "upper": 3}, stats.uniform(0, 3),
         (1e-200, lambda x: x / 3), (3 - 1e-5, lambda x: 1 - x / 3)),
    Case(nd.Poisson, {"rate": 2}, stats.poisson(2), None, (400, lambda x: summed(poisson(2), range(401, 430)))),
    Case(nd.Poisson, {"log_rate": 8}, stats.poisson(np.exp(8)),
         (20, lambda x: summed(poisson(mp.exp(8)), range(21))), (9000, lambda x: gamma_tail(x + 1, mp.exp(8)))),
    Case(nd.Binomial, {"n": 10, "p": 0.7}, stats.binom(10, 0.7)),
    Case(nd.Binomial, {"n": 5000, "p": 0.5}, stats.binom(5000, 0.5),
         (20, lambda x: summed(binomial(5000, 0), range(21))),
         (4990, lambda x: summed(binomial(5000, 0), range(4991, 5001)))),
    Case(nd.Binomial, {"n": 900, "logit": -2}, stats.binom(900, special.expit(-2)),
         (3, lambda x: summed(binomial(900, -2), range(4))),
         (880, lambda x: summed(binomial(900, -2), range(881, 901)))),
    Case(nd.Bernoulli, {"p": 0.3}, stats.bernoulli(0.3)),
    Case(nd.Bernoulli, {"logit": 1}, stats.bernoulli(special.expit(1))),
    Case(nd.NegativeBinomial, {"mean": 4, "dispersion": 2.5}, stats.nbinom(2.5, 5 / 13),
         None, (3000, lambda x: summed(negative_binomial, range(3001, 3100)))),
    Case(nd.Geometric, {"p": 0.25}, stats.geom(0.25), None, (9000, lambda x: mp.mpf(0.75) ** x)),
    Case(nd.BetaBinomial, {"n": 12, "a": 0.5, "b": 0.25}, stats.betabinom(12, 0.5, 0.25)),
    Case(nd.BetaBinomial, {"n": 40, "p": 0.25, "concentration": 200}, stats.betabinom(40, 50, 150),
         None, (37, lambda x: summed(beta_binomial(40, 50, 150), range(38, 41)))),
    Case(nd.Categorical, {"p": [0.2, 0, 0.45, 0.35]}, stats.rv_discrete(values=(range(4), [0.2, 0, 0.45, 0.35]))),
]
# fmt: on
every_case = pytest.mark.parametrize("case", CASES, ids=str)
every_far_tail = pytest.mark.parametrize(
    ("case", "side"), [(c, side) for c in CASES for side in (0, 1) if (c.low, c.high)[side]], ids=str
)
PROBABILITIES = np.array([1e-4, 0.013, 0.21, 0.47, 0.52, 0.83, 0.991, 0.9999])


def uniformity(log_cdf):
    return stats.kstest(np.exp(log_cdf).ravel(), "uniform", method="asymp").pvalue


def reference_pivot(case, x, rng):
    at = case.reference.cdf(x)
    return at - rng.random(x.shape) * case.reference.pmf(x) if case.discrete else at


def check_bulk(case):
    x = case.reference.ppf(PROBABILITIES)
    assert_allclose(case.node.log_density(x), case.log_density(x), rtol=1e-9, atol=1e-9)
    assert_allclose(case.node.log_cdf(x), case.reference.logcdf(x), rtol=1e-9, atol=1e-12)
    assert_allclose(case.node.log_sf(x), case.reference.logsf(x), rtol=1e-9, atol=1e-12)
    assert_allclose(case.node.quantile(PROBABILITIES), x, rtol=1e-8)


def check_draws(case):
    rng = np.random.default_rng(1)
    x = case.node.draw(4000, seed=rng)
    assert x.dtype == float
    assert uniformity(np.log(reference_pivot(case, x, rng))) > LEVEL


def check_pivot(case):
    rng = np.random.default_rng(2)
    x = case.reference.rvs(size=4000, random_state=rng).astype(float)
    log_cdf, log_sf = case.node.family.pivot(rng, x, **case.arrays)
    assert uniformity(log_cdf) > LEVEL
    assert_allclose(np.logaddexp(log_cdf, log_sf), 0, atol=1e-12)


@every_case
@pytest.mark.parametrize("check", [check_bulk, check_draws, check_pivot])
def test_agrees_with_scipy(case, check):
    check(case)


@pytest.mark.parametrize("check", [check_bulk, check_draws, check_pivot])
@pytest.mark.parametrize(
    "wrong",
    [
        Case(nd.Gamma, {"shape": 2, "rate": 1.2}, stats.gamma(2, scale=1.2)),
        Case(nd.Gumbel, AT, stats.gumbel_l(1, 2)),
        Case(nd.Poisson, {"rate": 2}, stats.poisson(2.4)),
    ],
    ids=str,
)
def test_a_wrong_distribution_fails(wrong, check):
    with pytest.raises(AssertionError):
        check(wrong)


@every_case
def test_outside_the_support_and_between_counts(case):
    x = np.array([-INF, -1e300, -3.5, -1, -0.5, 0, 0.5, 1, 1.5, 2.5, 3, 1e300, INF])
    bulk = np.clip(x, -1e6, 1e6)
    cdf = np.where(x == bulk, case.reference.cdf(bulk), x > 0)
    assert_allclose(np.exp(case.node.log_cdf(x)), cdf, atol=1e-12)
    assert_allclose(np.exp(case.node.log_sf(x)), 1 - cdf, atol=1e-12)
    outside = (case.log_density(bulk) == -INF) & (x == bulk) | np.isinf(x)
    assert (case.node.log_density(x)[outside] == -INF).all()
    assert not np.isnan(case.node.log_density(x)).any()
    assert_array_equal(case.node.quantile([0, 1]), case.reference.support())
    assert np.isnan([case.node.log_cdf(np.nan), case.node.log_sf(np.nan)]).all()


@every_far_tail
def test_far_tails_and_their_quantiles(case, side):
    x, exact = (case.low, case.high)[side]
    tail = exact(mp.mpf(x))
    expected = (float(mp.log(tail)), float(mp.log1p(-tail)))[:: 1 - 2 * side]
    tails = case.node.log_cdf(x), case.node.log_sf(x)
    assert_allclose(tails, expected, rtol=1e-10, atol=1e-300)
    assert_allclose(case.node.family.quantile(*tails, **case.arrays), x, rtol=1e-9)


@every_case
def test_plates_and_batches_broadcast(case):
    family, rng = case.node.family, np.random.default_rng(3)
    params = {
        name: np.broadcast_to(value, (2, 1, *value.shape[:-1], 5)) for name, value in case.arrays.items()
    }
    x = family.draw(rng, (2, 3, 5), **params)
    assert x.shape == (2, 3, 5)
    assert_allclose(family.log_density(NUMPY, x, **params), case.node.log_density(x))
    assert family.log_kernel(NUMPY, x[0, :, :1], **params).shape == x.shape
    assert_allclose(family.quantile(*family.log_tails(NUMPY, x, **params), **params), x, rtol=1e-7)


@every_case
@pytest.mark.parametrize("sides", [("lower",), ("upper",), ("lower", "upper")], ids="-".join)
def test_truncation(case, sides):
    reference, rng = case.reference, np.random.default_rng(4)
    ends = {
        "lower": reference.ppf(0.33) - 0.5 * case.discrete,
        "upper": reference.ppf(0.8) + 0.5 * case.discrete,
    }
    node = case.declare(**{side: ends[side] for side in sides})
    low = reference.cdf(ends["lower"]) if "lower" in sides else 0.0
    high = reference.cdf(ends["upper"]) if "upper" in sides else 1.0
    x = reference.ppf(low + (high - low) * PROBABILITIES)
    assert_allclose(node.quantile(PROBABILITIES), x, rtol=1e-8)
    assert_allclose(node.log_density(x), case.log_density(x) - np.log(high - low), rtol=1e-9, atol=1e-9)
    assert_allclose(np.exp(node.log_cdf(x)), (reference.cdf(x) - low) / (high - low), atol=1e-9)
    assert_allclose(np.exp(node.log_sf(x)), (high - reference.cdf(x)) / (high - low), atol=1e-9)
    assert_array_equal([node.log_cdf([-INF, INF]), node.log_sf([INF, -INF])], [[-INF, 0], [-INF, 0]])
    for side in sides:
        beyond = ends[side] + (0.5 if side == "upper" else -0.5)
        assert node.log_density(beyond) == -INF
        assert (node.log_sf if side == "upper" else node.log_cdf)(beyond) == -INF
    pivot = reference_pivot(case, node.draw(500, seed=rng), rng)
    assert uniformity(np.log((pivot - low) / (high - low))) > LEVEL


@every_far_tail
def test_truncation_to_a_far_tail(case, side):
    x, exact = (case.low, case.high)[side]
    node = case.declare(lower=x + case.discrete) if side else case.declare(upper=x)
    rng = np.random.default_rng(5)
    draws = node.draw(500, seed=rng)
    assert np.isfinite(draws).all()
    assert ((draws > x) if side else (draws <= x)).all()
    params = {name: value.batched for name, value in node.params.items()}
    assert uniformity(node.family.pivot(rng, draws, **params)[0]) > LEVEL
    expected = case.node.log_density(draws[0]) - float(mp.log(exact(mp.mpf(x))))
    assert_allclose(node.log_density(draws[0]), expected, rtol=1e-9, atol=1e-7)


@every_case
@pytest.mark.parametrize("two_sided", [False, True])
def test_censoring(case, two_sided):
    family, rng = Censored(case.node.family, two_sided), np.random.default_rng(6)
    low, high = case.reference.ppf([0.15, 0.75])
    x = np.array([low, high, high])
    expected = case.reference.logcdf(low), case.log_density(high), case.reference.logsf(high - case.discrete)
    ends = dict(zip(ENDS, np.array([[-np.inf, 0, high], [low, 0, np.inf]]), strict=True))
    assert_allclose(family.log_density(NUMPY, x, **ends, **case.arrays), expected, rtol=1e-9, atol=1e-9)
    full = case.reference.rvs(size=2000, random_state=rng)
    sides = [full <= low, full >= high]
    ends = {ENDS[0]: np.select(sides, [-np.inf, high]), ENDS[1]: np.select(sides, [low, np.inf])}
    assert uniformity(family.pivot(rng, np.clip(full, low, high), **ends, **case.arrays)[0]) > LEVEL


@every_case
def test_interval_censoring(case):
    family, rng = Censored(case.node.family), np.random.default_rng(6)
    cuts = np.r_[-np.inf, np.unique(case.reference.ppf([0.1, 0.4, 0.8])), np.inf]
    full = case.reference.rvs(size=2000, random_state=rng)
    place = np.searchsorted(cuts, full)
    ends = {ENDS[0]: cuts[place - 1] + case.discrete, ENDS[1]: cuts[place]}
    found = family.log_density(NUMPY, 1.0 * full, **ends, **case.arrays)
    assert_allclose(np.exp(found), np.diff(case.reference.cdf(cuts))[place - 1], rtol=1e-8)
    assert uniformity(family.pivot(rng, 1.0 * full, **ends, **case.arrays)[0]) > LEVEL


@pytest.mark.parametrize("case", [case for case in CASES if case.node.family.scale], ids=str)
def test_standardising_removes_location_and_scale(case):
    family = case.node.family
    moved = {**case.node.params, family.scale: case.node.params[family.scale] * 3}
    if family.location:
        moved[family.location] = moved[family.location] + 2
    carried = family.restore(family.standardise(case.node, **case.node.params), **moved)
    values = evaluate(carried, {case.node: case.node.quantile(PROBABILITIES)})
    other = replace(case, params=moved).node
    assert_allclose(values, other.quantile(PROBABILITIES), rtol=1e-9)


SHAPES = [1e-6, 0.01, 1, 40, 3e4, 1e7]
LEVELS = -np.array([0.7, 3, 9, 14, 28, 35, 200, 470, 800, 1e4])


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("side", [0, 1])
def test_gamma_over_all_shapes(shape, side):
    family = nd.Gamma.family
    x = family.quantile(*(LEVELS, NUMPY.log1mexp(LEVELS))[:: 1 - 2 * side], shape=shape, rate=1.0)
    found, seen = family.log_tails(NUMPY, x, shape=shape, rate=1.0)[side], x > 1e-300
    assert_allclose(found[seen], LEVELS[seen], rtol=1e-9)
    assert (found[~seen] < LEVELS[~seen] if side else found[~seen] > LEVELS[~seen]).all()
    far = seen & (LEVELS < -5) & (x > shape + 1 if side else x < shape)
    assert_allclose(found[far], [float(mp.log(gamma_tail(shape, z))) for z in x[far]], rtol=1e-9)


@pytest.mark.parametrize("a", SHAPES)
@pytest.mark.parametrize("b", SHAPES)
def test_beta_over_all_shapes(a, b):
    logit = NUMPY.beta_logit_quantile(a, b, LEVELS, NUMPY.log1mexp(LEVELS))
    assert_allclose(NUMPY.beta_logit_quantile(b, a, NUMPY.log1mexp(LEVELS), LEVELS), -logit)
    assert np.isfinite(logit).all()
    assert_allclose(logit_beta_tails(NUMPY, a, b, logit)[0], LEVELS, rtol=1e-8)
    seen = np.abs(logit) < 700
    x, y = special.expit(logit[seen]), special.expit(-logit[seen])
    found = NUMPY.log_beta_tails(a, b, x, y)[0]
    assert_allclose(found, LEVELS[seen], rtol=1e-8)
    assert_array_equal(NUMPY.log_beta_tails(b, a, y, x)[1], found)
    for t, value in list(zip(logit[seen], found, strict=True))[-3::2]:
        if value < -30:
            assert_allclose(value, float(mp.log(beta_tail(a, b, mp.sigmoid(t)))), rtol=1e-9)


@pytest.mark.parametrize(
    ("node", "certain"),
    [
        (nd.Poisson("x", rate=0), 0),
        (nd.Poisson("x", log_rate=-INF), 0),
        (nd.NegativeBinomial("x", mean=0, dispersion=2), 0),
        (nd.Binomial("x", n=0, p=0.3), 0),
        (nd.Binomial("x", n=0, logit=INF), 0),
        (nd.Binomial("x", n=3, p=0), 0),
        (nd.Binomial("x", n=3, p=1), 3),
        (nd.Binomial("x", n=3, logit=-INF), 0),
        (nd.Binomial("x", n=3, logit=INF), 3),
        (nd.Categorical("x", p=[0, 1, 0]), 1),
    ],
)
def test_certain_counts(node, certain):
    x = np.arange(-1.0, 5)
    assert_array_equal(np.exp(node.log_density(x)), x == certain)
    assert_array_equal(node.log_density(x) == -INF, x != certain)
    assert_array_equal(node.log_cdf(x), np.log(1.0 * (x >= certain)))
    assert_array_equal(node.log_sf(x), np.log(1.0 * (x < certain)))
    assert_array_equal(node.quantile([0.01, 0.99, 1]), certain)
    assert_array_equal(node.draw(5, seed=7), certain)


def test_links_keep_their_tails_where_the_probability_underflows():
    assert_allclose(nd.Poisson("x", log_rate=-2000).log_sf(1), -4000 - np.log(2))
    assert_allclose(nd.Binomial("x", n=3, logit=-2000).log_sf(1), -4000 + np.log(3))
    assert_allclose(nd.Binomial("x", n=3, logit=2000).log_cdf(0), -6000)
    assert_allclose(nd.Binomial("x", n=3, logit=2000).log_density(2), -2000 + np.log(3))


@pytest.mark.parametrize(
    "node",
    [
        nd.Gamma("x", shape=1e-6, rate=1e3),
        nd.Gamma("x", shape=1e-3, rate=1e-3, upper=5),
        nd.InverseGamma("x", shape=1e-3, scale=1e-3),
        nd.Beta("x", a=1e-6, b=1e-6),
        nd.Beta("x", a=1e-3, b=1e-3, lower=0.5),
        nd.LogNormal("x", mu=0, sd=1e3),
        nd.Weibull("x", shape=1e-3, scale=1),
    ],
)
def test_draws_from_vague_priors_stay_inside_the_support(node):
    assert node.family.support.contains(NUMPY, node.draw(500, seed=8)).all()


def test_absurd_parameters_give_approximate_or_missing_counts():
    rng = np.random.default_rng(9)
    rates = np.array([0, 1e30, INF, np.nan, -1])
    assert_allclose(
        nd.Poisson("x", rate=1).family.draw(rng, (5,), rate=rates), [0, 1e30, INF, np.nan, np.nan]
    )
    spread = nd.NegativeBinomial.family.draw(rng, (5,), mean=rates, dispersion=1e30)
    assert_allclose(spread, [0, 1e30, INF, np.nan, np.nan])
    n, p = np.array([4, 1e30, 1e30, np.nan, -1, 4, 4]), np.array([1, 0.7, 0, 0.5, 0.5, np.nan, 2])
    counts = nd.Bernoulli("x", p=0.5).family.draw(rng, (7,), n=n, p=p)
    assert_allclose(counts, [4, 7e29, 0, *[np.nan] * 4])
    z = (nd.Poisson("x", rate=1e20).draw(2000, seed=rng) - 1e20) / 1e10
    assert uniformity(special.log_ndtr(z)) > LEVEL


def test_improper_densities():
    assert_array_equal(nd.Flat("x", lower=0).log_density([-1, 5]), [-INF, 0])
    assert_allclose(nd.LogFlat("x").log_density([-1, 5]), [-INF, -np.log(5)])
    assert not nd.Flat("x", lower=0).family.has_quantile
    with pytest.raises(nd.ModelError, match="improper"):
        nd.Flat("x").draw()


def test_inverse_links_are_recognised():
    eta = nd.Normal("eta", mean=0, sd=1, size=2)
    values = {eta: np.array([[0.5], [-1.0]])}
    rate, p = [2, 3, 4] * nd.exp(eta)[[0, 1, 1]], nd.expit(eta)
    counts, trials = nd.Poisson("y", rate=rate), nd.Bernoulli("y", p=p)
    assert_allclose(evaluate(counts.params["log_rate"], values), np.log(evaluate(rate, values)))
    assert counts.declared == {"rate": rate}
    assert trials.params["logit"] is eta
    assert trials.declared == {"p": p}
    assert list(nd.Poisson("y", rate=1 + nd.exp(eta)).params) == ["rate"]
