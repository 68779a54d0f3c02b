"""p_min and the reference distributions, against published values, enumeration and plain simulation."""

import itertools

import numpy as np
import pytest
from numpy.polynomial import legendre as numpy_legendre
from scipy import stats

import critique as cq
from critique.elements.covariates import Covariate
from critique.pdms import exact_pearson
from critique.pdms.smooth import orthonormal
from critique.pdms.smooth_reference import components, legendre, smooth_reference
from nodes import ModelError


def trends_in(*covariates):
    return orthonormal([Covariate("x", np.asarray(x, float)) for x in covariates], len(covariates[0]), 99)[0]


def test_p_min_of_the_worked_example():
    values = [*(12 * np.arange(1, 398) / 400), 16, 30, 40]
    assert cq.p_min(values, stats.chi2(3)) == pytest.approx(0.10945929811817454)
    assert cq.p_min(values, stats.chi2(3), trim=0) == pytest.approx(4.26203613370234e-06)


def test_p_min_is_never_zero_counts_ties_and_does_not_hide_nan():
    assert 0 < cq.p_min([1e6, np.inf], stats.chi2(1)) < 1e-200
    assert cq.p_min([3, 3], stats.binom(3, 0.5)) == pytest.approx(1 / 8)
    assert np.isnan(cq.p_min([1.0, np.nan], stats.chi2(1)))


@pytest.mark.parametrize(
    "arguments",
    [
        ([], stats.norm()),
        ([1], stats.chi2),
        ([1], stats.chi2(-1)),
        ([1], "chi2"),
        ([1], stats.norm(), 1),
        ("a", stats.norm()),
    ],
)
def test_p_min_refuses(arguments):
    with pytest.raises(ModelError):
        cq.p_min(*arguments)


def test_components_are_orthonormal_under_ties_gaps_and_collinearity():
    rng = np.random.default_rng(0)
    tied, binary = 1e6 + rng.integers(0, 4, 25).astype(float), rng.integers(0, 2, 25)
    tied[:3] = np.nan
    trends = trends_in(tied, binary, 3 - 2 * binary, np.full(25, 0.1))
    assert trends.shape == (25, 3)
    design = np.column_stack([np.full(25, 0.2), trends])
    np.testing.assert_allclose(design.T @ design, np.eye(4), atol=1e-12)
    x, weights = numpy_legendre.leggauss(8)
    polynomials = np.vstack([np.ones(8), legendre((x + 1) / 2)])
    np.testing.assert_allclose((polynomials * weights / 2) @ polynomials.T, np.eye(5), atol=1e-12)


def test_simulated_reference_matches_plain_simulation_where_chi_square_fails():
    trends, rng = trends_in(np.exp(np.linspace(0, 4, 10))), np.random.default_rng(1)
    values = np.concatenate(
        [(components(legendre(rng.random((10, 20_000))), trends, 10) ** 2).sum(axis=0) for _ in range(50)]
    )
    for p in (0.05, 1e-3, 1e-4):
        # Each level of the splitting adds an error of about 3%.
        error = np.sqrt(1 / (p * len(values)) + 0.03**2 * np.log(p) / np.log(0.25))
        assert abs(np.log(np.mean(values > smooth_reference(trends).ppf(1 - p)) / p)) < 3 * error
    assert np.mean(values > stats.chi2(8).isf(1e-4)) > 5e-4


def test_simulated_reference_is_right_at_one_in_a_hundred_million():
    """Two uniforms in a corner give the largest values, so the far tail is a small area, found on a grid."""
    reference, side = smooth_reference(np.zeros((2, 0))), 2e-3
    grid = (np.arange(1000) + 0.5) * side / 1000
    u = np.array(np.meshgrid(grid, grid)).reshape(2, -1)
    values = (components(legendre(u), np.zeros((2, 0)), 2) ** 2).sum(axis=0)
    for p in (1e-6, 1e-8):
        area = 2 * side**2 * np.mean(values > reference.ppf(1 - p))
        assert abs(np.log(area / p)) < 3 * 0.05 * np.sqrt(np.log(p) / np.log(0.25))
    assert reference.sf(1e9) > 0


def test_a_large_design_with_a_rare_covariate_is_simulated():
    assert smooth_reference(trends_in(np.arange(1500) % 50)).mean() == 8
    reference = smooth_reference(trends_in(np.arange(3000) < 5))
    grid = np.linspace(0, 100, 2001)
    assert np.trapezoid(reference.sf(grid), grid) == pytest.approx(6, abs=3 * np.sqrt(12 / 2000))
    # The trend is all but the five elements' own sum, and the marginal components are all but normal.
    trend = (legendre(np.random.default_rng(2).random((5, 400_000)))[:2].sum(axis=1) ** 2).sum(axis=0) / 5
    expected = stats.chi2(4).sf(reference.ppf(1 - 1e-4) - trend).mean()
    assert abs(np.log(expected / 1e-4)) < 3 * 0.05 * np.sqrt(np.log(1e-4) / np.log(0.25))


def test_exact_pearson_has_the_recomputed_tails():
    points = stats.chi2(150).isf([0.05, 0.01, 0.001])
    expected = [0.04717979998878964, 0.009037988120293898, 0.0008538130724210917]
    np.testing.assert_allclose(exact_pearson([30] * 50).sf(points), expected, rtol=1e-8)


def test_exact_pearson_matches_enumeration_for_unequal_groups():
    cells = np.array(list(itertools.product(range(3), repeat=8)))
    values = sum(
        stats.chisquare((part[..., None] == np.arange(3)).sum(axis=1), axis=1).statistic
        for part in (cells[:, :2], cells[:, 2:])
    )
    points = np.unique(values.round(9))
    expected = [np.mean(values >= point - 1e-9) for point in points]
    np.testing.assert_allclose(exact_pearson([2, 6], 3).sf(points), expected)
