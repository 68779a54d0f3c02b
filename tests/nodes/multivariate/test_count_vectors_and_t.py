"""Vectors of counts and the multivariate t, against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import critique as cq
import graphmod as gm
import nodes as nd
from nodes.expressions.expr import evaluate
from nodes.numerics.backend import NUMPY

LEVEL = 1e-5
ROWS = 3000
P = np.array([0.2, 0.5, 0.05, 0.25])
N = np.arange(ROWS) % 40
SCALE = np.array([[1, 0.5, -0.2], [0.5, 2, 0.6], [-0.2, 0.6, 1.5]])
LOC = np.array([1.0, -2.0, 0.5])
NODES = {
    "multinomial": lambda **more: nd.Multinomial("x", n=N, p=P, **more),
    "dirichlet": lambda **more: nd.DirichletMultinomial("x", n=N, concentration=6 * P, **more),
    "t": lambda **more: nd.MvStudentT("x", df=3, loc=LOC, scale=SCALE, size=(ROWS, 3), **more),
}
SOURCES = {
    "multinomial": lambda rng: rng.multinomial(N, P),
    "dirichlet": lambda rng: rng.multinomial(N, rng.dirichlet(6 * P, ROWS)),
    "t": lambda rng: stats.multivariate_t(LOC, SCALE, 3).rvs(ROWS, random_state=rng),
    "separate t": lambda rng: LOC + rng.standard_t(3, (ROWS, 3)) @ np.linalg.cholesky(SCALE).T,
}


def pivots(node, x, rng, local=False):
    family, params = node.family.local_prior(node, **node.params) if local else (node.family, node.params)
    values = {node: 1.0 * x[..., None]}
    arrays = {name: evaluate(value, values) for name, value in params.items()}
    with np.errstate(all="ignore"):
        return np.exp(family.pivot(rng, values[node], **arrays)[0][..., 0])


def uniformity(u):
    return min(stats.kstest(column, "uniform").pvalue for column in u.T)


def independence(u):
    """Of the first two pivots, and of their distances from the middle."""
    return min(stats.pearsonr(v[:, 0], v[:, 1]).pvalue for v in (u, np.abs(u - 0.5)))


def test_densities():
    rng = np.random.default_rng(1)
    counts = SOURCES["dirichlet"](rng)
    some = N > 0
    assert_allclose(
        NODES["multinomial"]().log_density(counts), stats.multinomial.logpmf(counts, N, P), atol=1e-11
    )
    expected = stats.dirichlet_multinomial.logpmf(counts[some], 6 * P, N[some])
    assert_allclose(NODES["dirichlet"]().log_density(counts)[some], expected)
    assert (NODES["multinomial"]().log_density(counts + [1, 0, 0, 0]) == -np.inf).all()
    x = SOURCES["t"](rng)
    assert_allclose(NODES["t"]().log_density(x), stats.multivariate_t(LOC, SCALE, 3).logpdf(x))


@pytest.mark.parametrize("kind", NODES)
@pytest.mark.parametrize("own_draws", [False, True])
def test_pivots_are_independent_uniforms(kind, own_draws):
    rng = np.random.default_rng(2)
    node = NODES[kind]()
    x = node.draw(seed=rng) if own_draws else SOURCES[kind](rng)
    u = pivots(node, x, rng)
    assert_array_equal(np.isnan(u).all(axis=0)[-1], node.integer)
    assert uniformity(u[:, :3]) > LEVEL
    assert independence(u) > LEVEL
    assert uniformity(pivots(node, x, rng, local=True)) > LEVEL


@pytest.mark.parametrize(
    ("kind", "source"), [("multinomial", "dirichlet"), ("dirichlet", "multinomial"), ("t", "separate t")]
)
def test_pivots_of_a_wrong_model_are_not(kind, source):
    rng = np.random.default_rng(3)
    u = pivots(NODES[kind](), SOURCES[source](rng), rng)
    assert min(uniformity(u[:, :3]), independence(u)) < LEVEL


def test_a_category_of_no_probability_is_never_drawn():
    node = nd.Multinomial("x", n=7, p=[0, 0.4, 0.6, 0, 0])
    drawn = node.draw(50, seed=1)
    assert (drawn[:, 1:3].sum(axis=1) == 7).all()
    assert np.isfinite(node.log_density(drawn)).all()


def test_the_known_entries_of_a_t_are_a_smaller_t():
    node = nd.MvStudentT("x", df=3, loc=LOC, scale=SCALE, size=(3, 3))
    known = np.array([[1, 0, 1], [1, 1, 1], [0, 1, 0]], dtype=bool)
    x = node.draw(seed=1)
    family, value, params = node.family.margin(known, node, **node.params)
    values = {node: x[..., None]}
    arrays = {name: evaluate(each, values) for name, each in params.items()}
    expected = [
        stats.multivariate_t(LOC[kept], SCALE[kept][:, kept], 3).logpdf(row[kept])
        for row, kept in zip(x, known, strict=True)
    ]
    assert_allclose(family.log_density(NUMPY, evaluate(value, values), **arrays)[:, 0], expected)


def test_a_missing_vector_is_imputed_and_is_no_evidence():
    p = nd.Dirichlet("p", concentration=[1, 1, 1])
    y = nd.Multinomial("y", n=[9, 500], p=p, observed=[[7, 2, 0], [np.nan] * 3])
    post = gm.Model(y).sample(seed=1, chains=8, draws=400, warmup=10, progress=False)
    assert_allclose(post["p"].mean(axis=(0, 1)), np.array([8, 3, 1]) / 12, atol=0.015)
    assert (post["y"][..., 1, :].sum(axis=-1) == 500).all()
    assert cq.local(post, "y", max_draws=10).table.pi.isna().tolist() == [False] * 3 + [True] * 3


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: nd.Multinomial("y", n=4, p=P, observed=[[1, 1, 1, 1], [1, 2, 3, 0]]), "is 6, where n is 4"),
        (lambda: nd.Multinomial("y", n=4, p=P, observed=[1, np.nan, 1, 1]), "mark them all as missing"),
        (lambda: nd.Multinomial("y", n=4, p=2 * P), "p must sum to 1"),
        (lambda: nd.Multinomial("y", n=2, p=[0, 0.5, 0.5], observed=[1, 1, 0]), "element 0 is 1.*impossible"),
        (lambda: nd.DirichletMultinomial("y", n=4, concentration=3), "at least two categories"),
        (lambda: nd.MvStudentT("y", df=3, loc=[0, 0], scale=SCALE), "3 by 3 but loc"),
        (lambda: gm.Model(nd.Multinomial("y", n=nd.Poisson("n", rate=9), p=P)).sample(), "so is their total"),
    ],
)
def test_refusals(declare, message):
    with pytest.raises(nd.ModelError, match=message):
        declare()
