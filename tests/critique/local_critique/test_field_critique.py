"""The local critique of fields against Appendix A.3 of Scheel, Green and Rougier, and the GeoBUGS lip cancer fit."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats
from support.montecarlo import EXTERNAL, errors, needs_external

import critique as cq
import graphmod as gm
import nodes as nd
from critique.demos import load
from critique.demos.spatial import disease_map

PRIORS = {35: lambda n: nd.Gamma(n, shape=0.01, rate=0.01), 37: lambda n: nd.LogNormal(n, mu=0, precision=5)}


def adjacency(edges, n):
    matrix = np.zeros((n, n))
    matrix[edges.i, edges.j] = matrix[edges.j, edges.i] = 1
    return matrix


@pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
@pytest.mark.parametrize("equation", PRIORS)
@pytest.mark.parametrize("table", ["lip_cancer", "german_oral"])
def test_appendix_a3(table, equation):
    data, edges = load(table), load(f"{table}_edges")
    post = disease_map(table, nd.Flat("c"), PRIORS[equation]).sample(seed=1, chains=2, draws=20, warmup=60)
    c, u, v, tau_u, tau_v = (post[name].reshape(40, -1) for name in ("c", "u", "v", "tau_u", "tau_v"))
    n, weights = len(data), adjacency(edges, len(data))
    counts, degree = data.observed.to_numpy(), weights.sum(axis=1)
    psi = special.gammainc(counts + 1, np.exp(c + u + v) * data.expected.to_numpy())
    field = cq.local(post, "u", scale="exp")
    assert np.allclose(field.psi, psi) and np.allclose(cq.local(post, "v", scale="exp").psi, psi)
    assert np.allclose(field.pi, stats.norm.cdf(u, u @ weights / degree, (degree * tau_u) ** -0.5))
    squares = ((u[:, edges.i] - u[:, edges.j]) ** 2).sum(axis=1)
    assert np.allclose(
        cq.local(post, "tau_u").psi, special.gammainc((n - 1) / 2 + 1, tau_u[:, 0] * squares / 2)
    )
    assert np.allclose(
        cq.local(post, "tau_v").psi, special.gammainc(n / 2 + 1, tau_v[:, 0] * (v**2).sum(1) / 2)
    )
    default = cq.local(post, "u")
    assert np.isfinite(default.psi).all() and np.array_equal(default.scale == "exp", counts == 0)
    assert not np.allclose(default.psi, psi)


def test_an_island_and_an_area_with_no_data_are_reported():
    graph = nx.path_graph(5)
    graph.add_node(5)
    y = nd.Normal("y", mean=nd.ICAR("u", graph=graph, sd=1), sd=1, observed=[0, 1, np.nan, -1, 0.5, 0.2])
    post = gm.Model(y).sample(seed=1)
    table = cq.local(post, "u").table
    assert table.pattern[2] == "no likelihood" and "no neighbours" in table.reason[5]
    assert set(cq.audit(post).table.query("status == 'unchecked'").element) == {2, 5}


def test_a_markov_field_with_a_quadratic_potential_has_a_normal_pi():
    field = nd.MarkovField(
        "u", graph=nx.path_graph(3), pair=lambda a, b: (a - b) ** 2 / 2, site=lambda x: x**2 / 2
    )
    post = gm.Model(nd.Normal("y", mean=field, sd=1, observed=[0, 1, 2])).sample(seed=1, draws=300)
    result = cq.local(post, "u", max_draws=50)
    left, middle, right = result.values.T
    assert np.allclose(result.pi[:, 1], stats.norm.cdf(middle, (left + right) / 3, 3**-0.5), atol=1e-4)


def importance_sample(data, weights, rng):
    """(intercept, slope, sd, field) and their weights: a Laplace proposal at each precision of a grid."""
    values, vectors = linalg.eigh(np.diag(weights.sum(axis=1)) - weights)
    basis, values = vectors[:, values > 1e-9], values[values > 1e-9]
    design, y, e = (
        np.c_[np.ones(56), data.aff / 10, basis],
        data.observed.to_numpy(),
        data.expected.to_numpy(),
    )
    draws, log_weights, mode = [], [], np.zeros(design.shape[1])
    for log_tau in np.linspace(-1, 3, 33):
        prior = np.r_[0, 1e-5, np.exp(log_tau) * values]
        for _ in range(40):
            rate = e * np.exp(design @ mode)
            precision = design.T * rate @ design + np.diag(prior)
            mode = mode + 0.5 * linalg.solve(precision, design.T @ (y - rate) - prior * mode)
        root, z = linalg.cholesky(precision), rng.standard_normal((4000, len(mode)))
        x = mode + linalg.solve_triangular(root, z.T).T
        eta = x @ design.T
        target = (
            eta @ y
            - np.exp(eta) @ e
            - x**2 @ prior / 2
            + (len(values) + 1) / 2 * log_tau
            - 5e-4 * np.exp(log_tau)
        )
        log_weights.append(target + (z**2).sum(axis=1) / 2 - np.log(np.diag(root)).sum())
        draws.append(np.c_[x[:, :2], np.full(4000, np.exp(-log_tau / 2)), x[:, 2:] @ basis.T])
    return np.vstack(draws), special.softmax(np.concatenate(log_weights))


@needs_external
def test_the_geobugs_lip_cancer_model():
    data, weights = load("lip_cancer"), adjacency(pd.read_csv(EXTERNAL / "lip_cancer_geobugs_edges.csv"), 56)
    a0, a1, tau = nd.Flat("a0"), nd.Normal("a1", mean=0, var=1e5), nd.Gamma("tau", shape=0.5, rate=0.0005)
    b = nd.ICAR("b", graph=weights, precision=tau)
    y = nd.Poisson("y", rate=data.expected * nd.exp(a0 + a1 * data.aff / 10 + b), observed=data.observed)
    post = gm.Model(y).sample(seed=1)
    ours = np.concatenate([post.evaluate(nd.stack([a0, a1, tau**-0.5])), post["b"]], axis=-1)
    moving = np.r_[True, True, True, weights.sum(axis=1) > 0]
    assert post.converged and (~moving).sum() == 3 and not ours[..., ~moving].any()
    published = pd.read_csv(EXTERNAL / "published_posteriors.csv").query("example == 'lip_cancer'")
    names = np.array(["alpha0", "alpha1", "sigma", *(f"b[{i}]" for i in range(56))])[moving]
    ours, published = ours[..., moving], published.set_index("parameter").loc[names]
    assert (np.abs(ours.mean(axis=(0, 1)) - published["mean"]) < 0.25 * published.sd).all()
    draws, weight = importance_sample(data, weights, np.random.default_rng(0))
    exact = weight @ draws[:, moving]
    assert errors(ours, exact, np.sqrt(weight**2 @ (draws[:, moving] - exact) ** 2)) < 4.5
