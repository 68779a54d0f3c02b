"""Densities under JAX equal NumPy's, and their gradients equal differences of NumPy's."""

from functools import partial

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import graphmod as gm
import nodes as nd
from graphmod.sampling.unconstrained.density import FreeDensity
from nodes.numerics import special_functions

pytest.importorskip("numpyro")
import jax  # noqa: E402

from graphmod.sampling.unconstrained.jax_backend import (
    JAX,  # noqa: E402
    differentiable,  # noqa: E402
    double_precision,  # noqa: E402
)
from graphmod.sampling.unconstrained.nuts_chains import potential  # noqa: E402

INF = np.inf
compiled = partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})
UNIVARIATE = {
    "Normal": lambda m, s: (nd.Normal, {"mean": m, "sd": s}),
    "StudentT": lambda m, s: (nd.StudentT, {"df": 3 * s, "loc": m, "scale": s}),
    "Cauchy": lambda m, s: (nd.Cauchy, {"loc": m, "scale": s}),
    "Laplace": lambda m, s: (nd.Laplace, {"loc": m, "scale": s}),
    "Logistic": lambda m, s: (nd.Logistic, {"loc": m, "scale": s}),
    "Gumbel": lambda m, s: (nd.Gumbel, {"loc": m, "scale": s}),
    "Gamma": lambda m, s: (nd.Gamma, {"shape": s, "rate": nd.exp(m)}),
    "InverseGamma": lambda m, s: (nd.InverseGamma, {"shape": s, "scale": nd.exp(m)}),
    "Exponential": lambda m, s: (nd.Exponential, {"rate": s}),
    "LogNormal": lambda m, s: (nd.LogNormal, {"mu": m, "sd": s}),
    "Weibull": lambda m, s: (nd.Weibull, {"shape": s, "scale": nd.exp(m)}),
    "HalfNormal": lambda m, s: (nd.HalfNormal, {"sd": s}),
    "HalfCauchy": lambda m, s: (nd.HalfCauchy, {"scale": s}),
    "Beta": lambda m, s: (nd.Beta, {"a": s, "b": nd.exp(m)}),
    "Uniform": lambda m, s: (nd.Uniform, {"lower": -s, "upper": 1 + nd.exp(m)}),
    "HalfStudentT": lambda m, s: (nd.HalfStudentT, {"df": 3 * s, "scale": nd.exp(m)}),
    "Pareto": lambda m, s: (nd.Pareto, {"shape": s, "scale": 0.1 * nd.expit(m)}),
    "Wald": lambda m, s: (nd.Wald, {"mean": nd.exp(m), "shape": s}),
    "SkewNormal": lambda m, s: (nd.SkewNormal, {"loc": m, "scale": s, "skew": 3 * m}),
    "AsymmetricLaplace": lambda m, s: (nd.AsymmetricLaplace, {"loc": m, "scale": s, "asymmetry": 2 * s}),
    "VonMises": lambda m, s: (nd.VonMises, {"loc": 3 + m, "concentration": 9 * s}),
    "BetaBinomial": lambda m, s: (nd.BetaBinomial, {"n": [5, 9, 7, 6], "a": s, "b": nd.exp(m)}),
    "LogitBetaBinomial": lambda m, s: (nd.BetaBinomial, {"n": 5, "p": nd.expit(m), "concentration": s}),
    "Geometric": lambda m, s: (nd.Geometric, {"p": nd.expit(m)}),
    "Poisson": lambda m, s: (nd.Poisson, {"rate": s}),
    "LogPoisson": lambda m, s: (nd.Poisson, {"log_rate": m}),
    "Binomial": lambda m, s: (nd.Binomial, {"n": 5, "p": s / (1 + s)}),
    "LogitBinomial": lambda m, s: (nd.Binomial, {"n": 5, "logit": m}),
    "NegativeBinomial": lambda m, s: (nd.NegativeBinomial, {"mean": nd.exp(m), "dispersion": s}),
    "Categorical": lambda m, s: (nd.Categorical, {"p": nd.stack([1, s, 1, s, 1, 1]) / (4 + 2 * s)}),
}
COUNTS = ("Poisson", "Binomial", "Categorical")


def parents():
    return nd.Normal("m", mean=0, sd=1), nd.Gamma("s", shape=3, rate=2)


def declared(name, m, s, restricted):
    kind, params = UNIVARIATE[name](m, s)
    data, top = ([0, 2, 5, 1], 5) if name.endswith(COUNTS) else ([0.2, 0.5, 0.9, 0.3], 0.95)
    if name == "Geometric":
        data, top = [1, 3, 6, 2], 6
    more = {
        "lower": [-INF, 0, data[0], 0],
        "upper": [INF, INF, top, top],
        "left_censored": [False, True, False, False],
        "right_censored": [False, False, False, True],
    }
    return kind(name, observed=data, **params, **(more if restricted else {}))


def gap(model, prepare=differentiable):
    """The largest relative error of JAX's gradient, after checking its density."""
    rng = np.random.default_rng(1)
    density = FreeDensity(model, "nuts", rng, {})
    terms = {node: prepare(term) for node, term in density.terms.items()}
    with double_precision():
        function = compiled(jax.value_and_grad(partial(potential, density, terms)))
        gaps = []
        for point in density.starts(rng, 3, {}).T[:, :, None]:
            value, gradient = map(np.asarray, function(point[:, 0]))
            assert np.isfinite(value)
            assert_allclose(-value, density.log_density(point)[0], rtol=1e-9)
            steps = 1e-6 * np.eye(density.size)
            expected = (density.log_density(point - steps) - density.log_density(point + steps)) / 2e-6
            gaps.append(np.abs(gradient - expected) / (1 + np.abs(expected)))
    return np.max(gaps)


def test_every_univariate_family():
    m, s = parents()
    improper = nd.Normal("z", mean=nd.Flat("flat"), sd=nd.LogFlat("log_flat"), observed=[0.0, 1.0, 3.0])
    assert gap(gm.Model(improper, [declared(name, m, s, False) for name in UNIVARIATE])) < 1e-5


@pytest.mark.parametrize("name", ["Weibull", "Poisson", "BetaBinomial"])
def test_truncated_and_censored_with_bounds_at_zero_and_infinity(name):
    assert gap(gm.Model(declared(name, *parents(), True))) < 1e-5


def test_joint_families():
    m, s = parents()
    graph = nx.disjoint_union_all([nx.path_graph(3), nx.cycle_graph(4), nx.empty_graph(1)])
    scale = nd.Wishart("w", df=3 + s, scale=[[2, 0.5], [0.5, 1]])
    cov = nd.InverseWishart("iw", df=4, scale=scale)
    joint = [
        nd.ICAR("icar", graph=graph, sd=s, size=(2, 8)),
        nd.CAR("car", graph=graph, rho=nd.expit(m), sd=s, observed=[np.nan, *range(7)]),
        nd.ZeroSumNormal("zero", sd=s, size=3),
        nd.Dirichlet("shares", concentration=s * np.array([1, 2, 3]), size=(2, 3)),
        nd.MvNormal("by_cov", mean=m, cov=cov, observed=[[0, 1], [np.nan, 2]]),
        nd.MvStudentT("t", df=2 + s, loc=m, scale=cov, observed=[[0, 1], [np.nan, 2]]),
        nd.Multinomial(
            "counts", n=[3, 5], p=nd.softmax(m * np.arange(3)), observed=[[0, 1, 2], [np.nan] * 3]
        ),
        nd.DirichletMultinomial("spread", n=4, concentration=s * np.array([1, 2, 3]), observed=[0, 1, 3]),
        nd.MvNormal("by_precision", mean=m, precision=scale),
    ]
    assert gap(gm.Model(joint)) < 1e-5


def test_correlations():
    m, s = parents()
    corr = nd.LKJ("corr", order=3, eta=s)
    factor = nd.LKJCholesky("factor", order=3, eta=2)
    vectors = nd.MvNormal("x", mean=m * corr[0], cholesky=s * factor, observed=[0, 1, 2])
    assert gap(gm.Model(vectors)) < 1e-5


def test_plain_reverse_mode_fails_there():
    assert np.isnan(gap(gm.Model(declared("Weibull", *parents(), True)), lambda term: term))


@pytest.mark.parametrize(
    ("name", "args"), [("log_gamma_tails", (2.5, 900.0)), ("log_beta_tails", (2.5, 19.0, 0.3, 0.7))]
)
def test_tails_have_a_derivative_in_their_shape(name, args):
    (shape, *rest), exact = args, getattr(special_functions, name)
    with double_precision():
        found = float(compiled(jax.grad(lambda a: getattr(JAX, name)(a, *rest)[1]))(shape))
    assert found == pytest.approx(
        (exact(shape + 1e-4, *rest)[1] - exact(shape - 1e-4, *rest)[1]) / 2e-4, rel=1e-5
    )


@pytest.mark.parametrize("name", ["log_gamma_tails", "log_beta_tails"])
def test_tails_keep_their_digits_where_they_underflow(name):
    shapes = np.array([0.01, 0.5, 2, 19, 300, 2e4])
    x = np.array([-1, 0, 1e-250, 1e-20, 1e-3, 0.3, 0.865169, 1 - 1e-9, 1, 30, 1000, 2e4, 1e6, INF])
    args = (
        (shapes[:, None], x)
        if name == "log_gamma_tails"
        else (shapes[:, None, None], shapes[:, None], x, 1 - x)
    )
    with double_precision():
        found = np.array(compiled(getattr(JAX, name))(*args))
    assert_allclose(found, getattr(special_functions, name)(*args), rtol=1e-6, atol=1e-12)
