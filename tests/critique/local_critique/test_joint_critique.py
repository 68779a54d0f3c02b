"""π and ψ of vectors and matrices against quadrature of SciPy's joint densities."""

import numpy as np
import pytest
from scipy import integrate, stats

import critique as cq
import graphmod as gm
import nodes as nd

pytestmark = pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
S = np.array([[1.0, 0.6], [0.6, 2.0]])
DATA = np.random.default_rng(0).multivariate_normal([1, -1], S, 6)


def fit(*nodes):
    return gm.Model(*nodes).sample(seed=1, chains=2, draws=4, warmup=10)


def share_below(log_f, x, low, high):
    """Simpson's rule on each side of x."""
    grids = np.linspace(low, x, 201), np.linspace(x, high, 201)
    below, above = (integrate.simpson(np.exp([log_f(t) for t in grid]), x=grid) for grid in grids)
    return below / (below + above)


def test_normal_components_given_the_others():
    mu = nd.MvNormal("mu", mean=[0, 1], precision=S)
    result = cq.local(fit(nd.MvNormal("y", mean=mu, cov=S, observed=DATA)), "mu")
    a, b = result.values[0]
    prior = stats.multivariate_normal([0, 1], np.linalg.inv(S))
    pi = share_below(lambda t: prior.logpdf([a, t]), b, -8, 8)
    psi = share_below(lambda t: stats.multivariate_normal.logpdf(DATA, [a, t], S).sum(), b, -6, 4)
    assert (result.pi[0, 1], result.psi[0, 1]) == pytest.approx((pi, psi), abs=1e-4)
    assert (result.method == "closed form").all()


def test_imputed_entries_are_no_evidence():
    data = np.array([[0.3, np.nan], [np.nan, np.nan], [1.5, np.nan]])
    post = fit(nd.MvNormal("y", mean=nd.Normal("mu", mean=0, sd=1, size=2), cov=S, observed=data))
    mu, y = cq.local(post, "mu"), cq.local(post, "y")
    assert mu.psi[:, 0] == pytest.approx(stats.norm.cdf(mu.values[:, 0], 0.9, np.sqrt(0.5)))
    assert mu.pattern[1] == "no likelihood"
    assert y.pi[:, 0, 0] == pytest.approx(stats.norm.cdf(0.3, mu.values[:, 0]))
    assert (np.isnan(y.pi) == np.isnan(data)).all()


def test_dirichlet_in_stick_breaking_coordinates():
    p = nd.Dirichlet("p", concentration=[1, 2, 3])
    post = fit(nd.Categorical("y", p=p, observed=np.repeat([0, 1, 2], [4, 2, 5])))
    result, x = cq.local(post, "p"), post["p"].reshape(-1, 3)
    v = np.column_stack([x[:, 0], x[:, 1] / (1 - x[:, 0])])
    assert result.pi[:, :2] == pytest.approx(stats.beta.cdf(v, [1, 2], [5, 3]))
    assert result.psi[:, :2] == pytest.approx(stats.beta.cdf(v, [5, 3], [8, 6]), abs=1e-4)
    assert np.isnan([result.pi[:, 2], result.psi[:, 2]]).all()
    assert "determined" in result.reason[2] and "stick-breaking" in repr(result)


@pytest.mark.parametrize("inverse", [False, True])
def test_wishart_in_bartlett_coordinates(inverse):
    node = (nd.InverseWishart if inverse else nd.Wishart)("w", df=5, scale=S)
    post = fit(nd.MvNormal("y", mean=[1, -1], observed=DATA, **{"cov" if inverse else "precision": node}))
    result, root = cq.local(post, "w"), np.linalg.cholesky(S)
    prior = (stats.invwishart if inverse else stats.wishart)(5, S)

    def matrix(v):
        first, second = np.exp(v[[0, 2]] / 2)
        factor = root @ [[first, 0], [v[1] * first * second if inverse else v[1], second]]
        return factor @ factor.T

    def log_prior(v):
        slopes = [(matrix(v + step) - matrix(v - step))[np.tril_indices(2)] for step in 1e-5 * np.eye(3)]
        return prior.logpdf(matrix(v)) + np.linalg.slogdet(slopes)[1]

    def log_likelihood(v):
        cov = matrix(v) if inverse else np.linalg.inv(matrix(v))
        return stats.multivariate_normal.logpdf(DATA, [1, -1], cov).sum()

    v = result.values[0][np.tril_indices(2)]
    assert matrix(v) == pytest.approx(post["w"][0, 0])
    for j, place in enumerate(zip(*np.tril_indices(2), strict=True)):
        for found, log_f in ((result.pi, log_prior), (result.psi, log_likelihood)):
            expected = share_below(lambda t, j=j, f=log_f: f(v + t * np.eye(3)[j]), 0.0, -7, 7)
            assert found[0][place] == pytest.approx(expected, abs=5e-4)
    assert np.isnan(result.pi[:, 0, 1]).all() and "symmetric" in result.reason[0, 1]
