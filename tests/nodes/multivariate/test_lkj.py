"""LKJ correlation matrices and their factors, and the multivariate normal by its factor."""

import numpy as np
import pytest
from scipy import integrate, stats

import nodes as nd
from nodes.numerics.backend import NUMPY

KINDS = pytest.mark.parametrize("kind", [nd.LKJ, nd.LKJCholesky], ids=lambda kind: kind.__name__)


def from_wishart(kind, k, eta, count):
    """The correlations of a Wishart matrix with 2 eta + k - 1 degrees of freedom are LKJ."""
    matrices = stats.wishart(2 * eta + k - 1, np.eye(k)).rvs(count, random_state=1)
    sd = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    correlations = matrices / sd[:, None] / sd[:, :, None]
    return correlations if kind is nd.LKJ else np.linalg.cholesky(correlations)


def pivot_p_value(node, draws):
    """Bonferroni p-value for the pivots being uniform and uncorrelated."""
    tails = node.family.pivot(None, np.moveaxis(draws, 0, -1), eta=node.params["eta"].batched)
    assert np.isnan(tails[0][node.family.spent]).all()
    u = np.exp(tails[0][~node.family.spent])
    z = np.corrcoef(u)[np.triu_indices(len(u), 1)] * np.sqrt(len(draws))
    p = [*(stats.kstest(row, "uniform").pvalue for row in u), *(2 * stats.norm.sf(np.abs(z)))]
    return min(p) * len(p)


@KINDS
@pytest.mark.parametrize("eta", [0.6, 3.0])
def test_pivots_are_independent_uniforms_under_the_model_alone(kind, eta):
    node = kind("x", order=4, eta=eta)
    assert pivot_p_value(node, from_wishart(kind, 4, eta, 3000)) > 1e-3
    assert pivot_p_value(node, node.draw(3000, seed=2)) > 1e-3
    assert pivot_p_value(node, from_wishart(kind, 4, 2 * eta, 3000)) < 1e-3


@KINDS
def test_order_two_is_a_stretched_beta(kind):
    values = from_wishart(kind, 2, 2.5, 5)
    expected = stats.beta(2.5, 2.5, loc=-1, scale=2).logpdf(values[:, 1, 0])
    assert kind("x", order=2, eta=2.5).log_density(values) == pytest.approx(expected)


def test_the_uniform_density_is_one_over_the_volume():
    """The 3 by 3 correlation matrices fill a volume of π² / 2."""
    density = nd.LKJ("x", order=3, eta=1).log_density(from_wishart(nd.LKJ, 3, 1, 3))
    assert np.exp(density) == pytest.approx(2 / np.pi**2)


def test_the_factors_density_is_numpyros():
    jax = pytest.importorskip("jax")
    distributions = pytest.importorskip("numpyro.distributions")
    values = from_wishart(nd.LKJCholesky, 5, 1.7, 3)
    theirs = np.array(jax.jit(lambda x: distributions.LKJCholesky(5, 1.7).log_prob(x))(values))
    assert nd.LKJCholesky("x", order=5, eta=1.7).log_density(values) == pytest.approx(theirs, abs=1e-4)


@KINDS
def test_the_density_is_that_of_the_coordinates_times_the_jacobian(kind):
    node = kind("x", order=4, eta=0.8)
    family = node.family
    u = np.random.default_rng(0).normal(size=(6, 1))
    x, terms = family.from_free(NUMPY, u)
    assert family.to_free(x) == pytest.approx(u)
    ends = [family.from_free(NUMPY, u + step * np.eye(6))[0][~family.spent] for step in (1e-6, -1e-6)]
    assert terms.sum() == pytest.approx(np.linalg.slogdet((ends[0] - ends[1]) / 2e-6)[1], abs=1e-6)
    shapes = 0.8 + np.array([1, 1, 0.5, 1, 0.5, 0])
    partial = np.tanh(u[:, 0])
    expected = stats.beta(shapes, shapes, loc=-1, scale=2).logpdf(partial) + np.log1p(-(partial**2))
    assert node.log_density(x[..., 0]) + terms.sum() == pytest.approx(expected.sum())


def test_coordinates_are_partial_correlations():
    matrix = from_wishart(nd.LKJ, 3, 1, 2)[0]
    precision = np.linalg.inv(matrix)
    given_first = -precision[2, 1] / np.sqrt(precision[1, 1] * precision[2, 2])
    found = nd.LKJ("x", order=3, eta=1).family.coordinates(matrix[..., None])[..., 0]
    assert found[np.tril_indices(3, -1)] == pytest.approx([matrix[1, 0], matrix[2, 0], given_first])


def test_the_coordinates_own_distribution_is_consistent():
    node = nd.LKJ("x", order=2, eta=1.5)
    family, _ = node.family.coordinate_prior(**node.params)
    tails = family.log_tails(NUMPY, np.array([0.3]), np.array([1.5]))
    mass = integrate.quad(lambda x: np.exp(family.log_kernel(NUMPY, x, 1.5)), -1, 0.3)[0]
    assert np.exp(tails[0]) == pytest.approx(mass)
    assert family.quantile(*tails, np.array([1.5])) == pytest.approx(0.3)


@KINDS
def test_plates_and_extreme_shapes(kind):
    node = kind("x", order=3, eta=[0.05, 1, 1e4])
    draws = node.draw(500, seed=1)
    assert node.shape == kind("x", order=3, eta=1, size=(3, 3, 3)).shape == (3, 3, 3)
    assert np.isfinite(node.log_density(draws)).all()
    assert draws[:, :, 1, 0].std(axis=0) == pytest.approx((2 * np.array([0.05, 1, 1e4]) + 2) ** -0.5, rel=0.1)
    assert (node.log_density(1.01 * draws[0]) == -np.inf).all()


def test_a_normal_by_its_factor_is_scipys():
    factor = np.array([[2.0, 0], [-0.5, 0.7]])
    node = nd.MvNormal("x", mean=[1, 2], cholesky=factor)
    draws = node.draw(4000, seed=1)
    assert node.log_density(draws) == pytest.approx(
        stats.multivariate_normal([1, 2], factor @ factor.T).logpdf(draws)
    )
    assert np.cov(draws.T) == pytest.approx(factor @ factor.T, rel=0.1)


def scaled(kind):
    return nd.HalfNormal("sd", sd=1, size=2) * kind("r", order=2, eta=1)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: nd.LKJ("r", eta=1), "'r': order is missing"),
        (lambda: nd.LKJ("r", order=1, eta=1), "2 or more, but got 1"),
        (lambda: nd.LKJ("r", order=(2, 2), eta=1), "add size="),
        (lambda: nd.LKJ("r", order=2, eta=0), "eta must be positive"),
        (lambda: nd.LKJ("r", order=2, eta=1, observed=2 * np.eye(2)), "ones on its diagonal.*0 is 2"),
        (lambda: nd.LKJ("r", order=2, eta=1, observed=[[1, 2], [2, 1]]), "positive definite"),
        (lambda: nd.LKJ("r", order=2, eta=1, observed=[[1, np.nan], [0, 1]]), "all as missing"),
        (lambda: nd.LKJCholesky("r", order=2, eta=1, observed=[[1, 0.5], [0.5, 1]]), "lower triangular"),
        (lambda: nd.LKJCholesky("r", order=2, eta=1, observed=[[1, 0], [0.5, 1]]), "length 1"),
        (lambda: nd.MvNormal("b", mean=0, cholesky=[[1, 0.5], [0, 1]]), r"triangular.*\(0, 1\) is 0.5"),
        (lambda: nd.MvNormal("b", mean=0, cholesky=[[1, 0], [0, -1]]), "positive diagonal"),
        (lambda: nd.MvNormal("b", mean=0, cholesky=[1, 1]), "square matrix"),
        (lambda: nd.MvNormal("b", mean=0, cholesky=scaled(nd.LKJ)), r"\(0, 1\) is not always 0"),
        (lambda: nd.MvNormal("b", mean=0, cov=scaled(nd.LKJ)), r"symmetric.*sd\[:, None\] \* corr \* sd"),
        (lambda: nd.MvNormal("b", mean=0, cov=scaled(nd.LKJCholesky)), r"L @ L\.T"),
        (lambda: nd.MvNormal("b", mean=0, cov=np.eye(2), cholesky=np.eye(2)), "exactly one"),
    ],
)
def test_refusals(declare, message):
    with pytest.raises(nd.ModelError, match=message):
        declare()
