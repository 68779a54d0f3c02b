"""Densities, pivots, coordinates and refusals of the joint families."""

import numpy as np
import pytest
from scipy import stats

import nodes as nd
from nodes.numerics.backend import NUMPY

S = np.array([[2.0, 0.5, 0.3], [0.5, 1.0, -0.2], [0.3, -0.2, 1.5]])
CASES = {
    "cov": (nd.MvNormal("x", mean=1, cov=S), stats.multivariate_normal(np.ones(3), S)),
    "precision": (
        nd.MvNormal("x", mean=1, precision=S),
        stats.multivariate_normal([1] * 3, np.linalg.inv(S)),
    ),
    "Dirichlet": (nd.Dirichlet("x", concentration=[0.5, 2, 3]), stats.dirichlet([0.5, 2, 3])),
    "Wishart": (nd.Wishart("x", df=4.5, scale=S), stats.wishart(4.5, S)),
    "InverseWishart": (nd.InverseWishart("x", df=6, scale=S), stats.invwishart(6, S)),
}


def constants(node):
    return {name: value.batched for name, value in node.params.items()}


def pivot_p_value(node, draws):
    """Bonferroni p-value for the pivots being uniform and uncorrelated."""
    with np.errstate(all="ignore"):
        tails = node.family.pivot(np.random.default_rng(0), np.moveaxis(draws, 0, -1), **constants(node))
    u = np.exp(tails[0]).reshape(-1, len(draws))
    u = u[~np.isnan(u).all(axis=1)]
    z = np.corrcoef(u)[np.triu_indices(len(u), 1)] * np.sqrt(len(draws))
    p = [*(stats.kstest(row, "uniform").pvalue for row in u), *(2 * stats.norm.sf(np.abs(z)))]
    return min(p) * len(p)


@pytest.mark.parametrize("case", CASES)
def test_density_draws_and_pivots_agree_with_scipy(case):
    node, reference = CASES[case]
    theirs = reference.rvs(3000, random_state=1)
    assert node.log_density(theirs[:5]) == pytest.approx([reference.logpdf(x) for x in theirs[:5]])
    assert pivot_p_value(node, theirs) > 1e-4
    assert pivot_p_value(node, node.draw(3000, seed=2)) > 1e-4


def test_pivots_notice_another_distribution():
    assert pivot_p_value(CASES["cov"][0], CASES["precision"][1].rvs(3000, random_state=1)) < 1e-4
    assert pivot_p_value(CASES["Wishart"][0], stats.wishart(5.5, S).rvs(3000, random_state=1)) < 1e-4


def test_split_count_pivots_are_independent_uniforms():
    node = nd.Poisson("y", rate=[0.5, 2.0, 4.0], total=3)
    assert pivot_p_value(node, node.draw(3000, seed=1)) > 1e-4
    assert pivot_p_value(node, node.draw(3000, seed=1)[:, ::-1]) < 1e-4


@pytest.mark.parametrize("case", ["Dirichlet", "Wishart"])
def test_free_coordinates_invert_and_have_the_stated_jacobian(case):
    node = CASES[case][0]
    family = node.family
    u = np.random.default_rng(0).normal(size=(*family.free_shape(node.shape), 1))
    x, terms = family.from_free(NUMPY, u)
    assert family.to_free(x) == pytest.approx(u)
    ends = [family.from_free(NUMPY, u + step * np.eye(len(u)))[0][~family.spent] for step in (1e-6, -1e-6)]
    assert terms.sum() == pytest.approx(np.linalg.slogdet((ends[0] - ends[1]) / 2e-6)[1], abs=1e-6)


def test_one_bad_matrix_spoils_only_itself():
    density = CASES["Wishart"][0].log_density([S, S - 2 * np.eye(3)])
    assert density == pytest.approx([CASES["Wishart"][1].logpdf(S), -np.inf])


BAD = [[1, 2], [2, 1]]


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: nd.MvNormal("b", mean=0, cov=BAD), "'b': cov must be positive definite.*eigenvalue -1"),
        (lambda: nd.MvNormal("b", mean=0, precision=[np.eye(2), BAD]), "precision.*matrix 1 has the eigen"),
        (lambda: nd.MvNormal("b", mean=0, cov=np.ones((2, 2))), "positive definite"),
        (lambda: nd.MvNormal("b", mean=0, cov=[[1, 0], [0.5, 1]]), r"symmetric.*0.5 at \(1, 0\)"),
        (lambda: nd.MvNormal("b", mean=0, cov=[1, 2]), "square matrix"),
        (lambda: nd.MvNormal("b", mean=[0, 0], cov=S), "3 by 3 but mean"),
        (lambda: nd.MvNormal("b", mean=0, cov=nd.Exponential("e", rate=1, size=(2, 2))), "Use Wishart"),
        (lambda: nd.Wishart("w", df=3, scale=BAD), "scale must be positive definite"),
        (
            lambda: nd.InverseWishart("w", df=3, scale=np.eye(2), observed=BAD),
            "observed must be positive def",
        ),
        (lambda: nd.Wishart("w", df=2, scale=S), "df must be above 2"),
        (lambda: nd.Dirichlet("p", concentration=1), "at least two"),
        (lambda: nd.Dirichlet("p", concentration=[1, 1], observed=[0.5, 0.6]), "sum to 1"),
        (lambda: nd.Dirichlet("p", concentration=[1, 1], observed=[0.5, np.nan]), "all as missing"),
        (lambda: nd.Poisson("y", rate=np.ones((3, 2)), total=[1, 2]), "total has shape"),
        (lambda: nd.Poisson("y", rate=[1, 1], total=[1, 2.5]), "element 1 is 2.5"),
        (lambda: nd.Poisson("y", rate=[[1, 1], [0, 0]], total=[1, 2]), "all its parts are 0"),
        (lambda: nd.Poisson("y", rate=[1, 1], total=2, observed=[1, 1]), "Drop observed"),
    ],
)
def test_refusals(declare, message):
    with pytest.raises(nd.ModelError, match=message):
        declare()
