"""Missing and censored data, mixtures and opaque functions, against grids and enumeration."""

import itertools

import numpy as np
import pytest
from scipy import special, stats
from support.montecarlo import errors

import critique as cq
import graphmod as gm
import nodes as nd

pytestmark = pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
RUN = {"seed": 1, "warmup": 60, "draws": 200}


def test_censored_survival():
    time = np.array([0.5, 0.9, 1.4, 2.0, 2.6, 3.0, 3.0, 3.0])
    left, right = time == 0.5, time == 3.0
    shape, scale = nd.Gamma("shape", shape=4, rate=2), nd.Gamma("scale", shape=4, rate=2)
    y = nd.Weibull("y", shape=shape, scale=scale, observed=time, left_censored=left, right_censored=right)
    post = gm.Model(y).sample(**RUN)
    a, b = np.meshgrid(np.linspace(0.02, 7, 200), np.linspace(0.05, 12, 200))
    law = stats.weibull_min(a[..., None], scale=b[..., None])
    with np.errstate(divide="ignore"):
        honest = np.where(left, law.logcdf(time), np.where(right, law.logsf(time), law.logpdf(time)))

    def gap(terms):
        weight = special.softmax(terms.sum(axis=-1) + stats.gamma.logpdf([a, b], 4, scale=0.5).sum(axis=0))
        return max(errors(post["shape"], (weight * a).sum()), errors(post["scale"], (weight * b).sum()))

    assert gap(honest) < 4 < gap(law.logpdf(time))
    pi = cq.local(post, "y", max_draws=10**6, seed=1).pi
    limit = stats.weibull_min.cdf(time, post["shape"].reshape(-1, 1), scale=post["scale"].reshape(-1, 1))
    within = np.r_[(pi / limit)[:, 0], ((1 - pi) / (1 - limit))[:, -1]]
    assert stats.kstest(within, "uniform").pvalue > 1e-4


def test_two_component_mixture():
    data, centres = np.array([-2.1, -1.2, -0.1, 0.4, 1.7, 2.2, 2.9]), np.array([-1.5, 1.5])
    w, mu = nd.Dirichlet("w", concentration=[2, 2]), nd.Normal("mu", mean=centres, sd=0.7)
    z = nd.Categorical("z", p=w, size=7)
    post = gm.Model(nd.Normal("y", mean=mu[z], sd=1, observed=data)).sample(**RUN)
    labels = np.array(list(itertools.product((0, 1), repeat=7)))
    ones = labels.sum(axis=1)
    evidence = [
        stats.multivariate_normal.logpdf(data, centres[k], np.eye(7) + 0.49 * (k[:, None] == k))
        for k in labels
    ]
    mass = special.softmax(evidence + special.betaln(2 + ones, 9 - ones))
    second = (1.5 / 0.49 + labels @ data) / (1 / 0.49 + ones)
    assert errors(post["z"][..., 1:5], (mass @ labels)[1:5]) < 4
    assert errors(post["w"][..., 1], mass @ (2 + ones) / 11) < 4
    assert errors(post["mu"][..., 1], mass @ second) < 4 < errors(post["mu"][..., 1], 1.5)
    result = cq.local(post, "z", max_draws=10**6, seed=1)
    first = special.softmax(stats.norm.logpdf(data[:, None], post["mu"].reshape(-1, 1, 2)), axis=-1)[..., 0]
    assert result.psi == pytest.approx(np.where(result.values == 0, first, 1.0))
    assert ((result.pi > post["w"].reshape(-1, 2)[:, :1]) == result.values).all()


def test_missing_values_are_imputed_but_are_no_evidence():
    mu = nd.Normal("mu", mean=0, sd=1)
    post = gm.Model(nd.Normal("y", mean=mu, sd=1, observed=[1.0, np.nan, 2.0])).sample(**RUN)
    assert errors(post["mu"], 1.0) < 4
    long = post.model.sample(seed=1, chains=1000, draws=1000, warmup=10)["y"][..., 1]
    assert abs(long.var() - 4 / 3) < 4 * 4 / 3 * np.sqrt(2 / long.size)  # the draws are independent
    result = cq.local(post, "mu")
    assert result.psi == pytest.approx(stats.norm.cdf(result.values, 1.5, np.sqrt(0.5)))
    assert np.isnan(cq.local(post, "y").pi[:, 1]).all()


def test_a_missing_covariate_learns_from_its_response():
    x = nd.Normal("x", mean=0, sd=1, observed=[0.5, np.nan])
    post = gm.Model(nd.Normal("y", mean=2 * x, sd=1, observed=[1.0, 3.0])).sample(**RUN)
    assert errors(post["x"][..., 1], 6 / 5) < 4


def test_an_opaque_function():
    a = nd.Normal("a", mean=0, sd=1, size=2)
    y = nd.Normal("y", mean=nd.apply(np.cumsum, a), sd=1, observed=[1.0, 3.0])
    post = gm.Model(y).sample(seed=1, warmup=30, draws=100, chains=8)
    assert errors(post["a"], np.linalg.solve([[3, 1], [1, 2]], [4, 3])) < 4
    result = cq.local(post, "a", max_draws=5)
    assert result.psi[:, 1] == pytest.approx(stats.norm.cdf(result.values.sum(axis=1) - 3), abs=1e-4)
