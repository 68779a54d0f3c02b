"""The families whose tails are sums or integrals, at awkward parameters, against mpmath."""

import tracemalloc

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import nodes as nd
from nodes.numerics.backend import NUMPY


@pytest.fixture(autouse=True)
def _quiet_and_exact():
    with np.errstate(all="ignore"), mp.workdps(20):
        yield


@pytest.mark.parametrize(("a", "b"), [(1e-8, 2), (0.01, 0.01), (0.5, 300), (900, 2000), (40, 1e-3)])
def test_beta_binomial_tails_are_the_sums_of_its_masses(a, b):
    n = 3000
    masses = stats.betabinom.logpmf(np.arange(n + 1), n, a, b)
    counts = np.array([0, 1, 7, 400, 930, 1500, 2990, 2999])
    node = nd.BetaBinomial("x", n=n, a=a, b=b)
    assert_allclose(node.log_cdf(counts), np.logaddexp.accumulate(masses)[counts], atol=1e-9)
    assert_allclose(node.log_sf(counts), np.logaddexp.accumulate(masses[::-1])[::-1][counts + 1], atol=1e-9)


def test_beta_binomial_tails_take_no_memory_for_each_trial():
    counts = np.full(5000, 400.0)
    node = nd.BetaBinomial("x", n=2000, a=2, b=3)
    tracemalloc.start()
    node.log_cdf(counts)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * counts.nbytes


def test_a_huge_concentration_gives_the_binomial():
    counts = np.arange(11)
    found = nd.BetaBinomial("x", n=10, p=0.3, concentration=1e30).log_density(counts)
    assert_allclose(found, stats.binom.logpmf(counts, 10, 0.3), atol=1e-4)


@pytest.mark.parametrize("shape", [1e-12, 1e-3, 1, 1e5])
def test_wald_tails_where_their_terms_cancel(shape):
    node = nd.Wald("x", mean=1, shape=shape)
    levels = -np.array([1.0, 12, 30, 300, 3000])
    for sign, level in ((1, (levels, NUMPY.log1mexp(levels))), (-1, (NUMPY.log1mexp(levels), levels))):
        for x, wanted in zip(node.family.quantile(*level, mean=1.0, shape=shape), levels, strict=True):
            with mp.workdps(60):
                root = mp.sqrt(shape / mp.mpf(x))
                moved = mp.exp(2 * mp.mpf(shape)) * mp.ncdf(-root * (mp.mpf(x) + 1))
                exact = mp.log(mp.ncdf(sign * root * (mp.mpf(x) - 1)) + sign * moved)
            assert float(exact) == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize("skew", [-1e4, -2, 0, 0.3, 50])
def test_skew_normal_tails_agree_with_owens_function(skew):
    z = np.array([-2.5, -0.7, -1e-4, 0, 1e-5, 0.2, 3])
    node = nd.SkewNormal("x", loc=0, scale=1, skew=skew)
    expected = special.ndtr(z) - 2 * special.owens_t(z, skew)
    assert_allclose(np.exp(node.log_cdf(z)), expected, atol=1e-13)
    assert_allclose(np.exp(node.log_sf(z)), 1 - expected, atol=1e-13)


def arc(low, high, loc, concentration):
    """The log of the von Mises mass between two angles, in pieces that are dense where the density is highest."""
    peaks = [low, high, *(loc + 2 * np.pi * np.arange(-3, 4))]
    near = np.add.outer(peaks, np.outer([-1, 1], [0, 2, 8, 30, 120, 500]).ravel() / max(concentration, 20))
    cuts = np.unique(np.clip(near, low, high))
    top = np.cos(cuts - loc).max()
    mass = mp.fp.quad(lambda t: np.exp(concentration * (np.cos(t - loc) - top)), list(cuts))
    return np.log(mass / (2 * np.pi * special.i0e(concentration))) + concentration * (top - 1)


@pytest.mark.parametrize(("loc", "concentration"), [(0, 1e-3), (3.1, 18), (-9, 4), (1, 900), (np.pi, 60)])
def test_von_mises_counts_from_minus_pi(loc, concentration):
    node = nd.VonMises("x", loc=loc, concentration=concentration)
    x = np.array([-3.1, -2.5, 0.9, 2.9])
    assert_allclose(node.log_density(x), stats.vonmises.logpdf(x, concentration, loc), rtol=1e-10)
    cdf = node.log_cdf(x)
    sf = node.log_sf(x)
    assert_allclose(cdf, [arc(-np.pi, each, loc, concentration) for each in x], rtol=1e-9, atol=1e-9)
    assert_allclose(sf, [arc(each, np.pi, loc, concentration) for each in x], rtol=1e-9, atol=1e-9)
    levels = np.array([0, 1e-6, 0.01, 0.3, 0.6, 0.999, 1])
    assert_allclose(np.exp(node.log_cdf(node.quantile(levels))), levels, rtol=1e-6)
    drawn = node.draw(2000, seed=1)
    assert stats.kstest(np.exp(node.log_cdf(drawn)), "uniform").pvalue > 1e-5


def test_von_mises_quantiles_far_out():
    node = nd.VonMises("x", loc=1, concentration=900)
    x = np.array([-1.0, 2.9])
    assert_allclose(node.family.quantile(node.log_cdf(x), node.log_sf(x), loc=1.0, concentration=900.0), x)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: nd.VonMises("y", loc=0, concentration=1, observed=[1, 270]), "element 1 is 270.*radians"),
        (lambda: nd.Geometric("y", p=0.5, observed=[2, 0]), "element 1 is 0.*add 1"),
        (lambda: nd.Geometric("y", p=0), "p must be above 0"),
        (lambda: nd.Pareto("y", shape=1, scale=2, observed=[3, 1.5]), "1.5, below its lower limit of 2"),
        (lambda: nd.Wald("y", mean=1, shape=1, observed=[0, 1]), "the density is 0"),
        (lambda: nd.BetaBinomial("y", n=5, a=1, concentration=2), "different forms"),
        (lambda: nd.BetaBinomial("y", n=5, p=0.3), "concentration is missing"),
        (lambda: nd.BetaBinomial("y", n=5, a=1, b=1, observed=6), "above its upper limit of 5"),
    ],
)
def test_refusals(declare, message):
    with pytest.raises(nd.ModelError, match=message):
        declare()
