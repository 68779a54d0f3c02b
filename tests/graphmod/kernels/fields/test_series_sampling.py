"""The series kernels reproduce exact posteriors, pass simulation-based calibration and have linear cost."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse, stats
from support.calibration import LEVEL, calibration_p_value, methods
from support.montecarlo import errors

import critique as cq
import graphmod as gm
import nodes as nd
from graphmod.kernels.fields.series import banded, paths
from graphmod.kernels.fields.series.carrying import Carrying, _LogJacobian
from graphmod.sampling.unconstrained.density import FreeDensity

LENGTH = 7
ONES = np.ones(LENGTH)
READINGS = np.array([0.3, 1.1, np.nan, 2.4, 1.9, 3.2, np.nan])


def normal(name, sd=1, **more):
    return nd.Normal(name, mean=0, sd=sd, **more)


def spread(name, **more):
    return nd.Uniform(name, lower=0.2, upper=1.5, **more)


def noisy_walk():
    level = nd.RandomWalk("x", sd=spread("sd"), first=normal("first", 2), size=LENGTH)
    return nd.Normal("y", mean=level, sd=0.5, observed=READINGS)


def counts():
    walk = nd.RandomWalk("x", sd=spread("sd"), size=LENGTH)
    return nd.Poisson("y", rate=nd.exp(walk), observed=ONES)


def volatility():
    rho = nd.Uniform("rho", lower=-0.6, upper=0.6) * np.array([1, 0.5])
    return nd.Normal("y", mean=0, sd=nd.exp(nd.AR("x", rho=rho, sd=1, size=LENGTH) / 2), observed=ONES)


def heavy_plate():
    first = nd.Gamma("first", shape=3, rate=2)
    walks = nd.RandomWalk("x", sd=spread("sd", size=2)[:, None], df=3, first=first, size=(2, 4))
    return nd.Normal("y", mean=walks, sd=0.7, observed=np.ones((2, 4)))


def gaps():
    return nd.AR("x", rho=[0.6, 0.3], sd=spread("sd"), df=4, first=normal("first"), observed=READINGS)


def trend_with_errors():
    trend = nd.RandomWalk("x", sd=spread("sd"), size=LENGTH)
    return nd.AR("y", rho=[0.6, -0.3], mean=trend, sd=0.6, observed=ONES)


def one_shared_child():
    walk = nd.RandomWalk("x", sd=spread("sd"), size=LENGTH)
    gap = nd.Logistic("gap", loc=walk[5] - walk[1], scale=0.3, observed=1)
    return [gap, nd.Normal("y", mean=walk, sd=1, observed=ONES)]


CASES = {
    trend_with_errors: ["x: exact draw of the whole path", "sd: carrying x"],
    one_shared_child: ["x: exact draw of the whole path", "x: adaptive slice", "sd: carrying x"],
    noisy_walk: ["x: exact draw of the whole path", "sd: carrying x"],
    counts: ["x: Metropolis steps for stretches", "sd: carrying x"],
    volatility: ["x: Metropolis steps for stretches", "rho: carrying x"],
    heavy_plate: ["x: Metropolis steps for stretches", "sd: carrying x"],
    gaps: ["x: exact draw of the whole path"],
}


def calibration(build):
    """With only the kernels under test, where they suffice, and with knots close enough to matter."""

    def alone(gibbs):
        carried = any(isinstance(kernel, Carrying) for kernel in gibbs.kernels)
        gibbs.kernels = [
            k for k in gibbs.kernels if isinstance(k, Carrying) or k.nodes[0].name == "x" or not carried
        ]
        gibbs.rare = [False] * len(gibbs.kernels)

    return calibration_p_value(gm.Model(build()), rows=600, warmup=16, draws=9, thin=3, tamper=alone)


@pytest.fixture(autouse=True)
def close_knots(monkeypatch):
    monkeypatch.setattr(paths, "_WIDEST_SPACING", 0.7)


@pytest.mark.parametrize("build", CASES, ids=lambda build: build.__name__)
def test_calibration(build):
    chosen = methods(gm.Model(build()))
    assert all(method in chosen for method in CASES[build]), chosen
    assert calibration(build) > LEVEL


def test_a_product_of_values_is_not_taken_for_a_normal_likelihood():
    walk = nd.RandomWalk("x", sd=1, size=LENGTH + 1)
    assert "whole path" in methods(gm.Model(nd.Normal("y", mean=walk[1:] + walk[:-1], sd=1, observed=ONES)))
    assert "path" not in methods(gm.Model(nd.Normal("y", mean=walk[1:] * walk[:-1], sd=1, observed=ONES)))


def without_jacobian(monkeypatch):
    monkeypatch.setattr(_LogJacobian, "log_kernel", lambda self, xp, x: 0 * x)


def without_metropolis_correction(monkeypatch):
    monkeypatch.setattr(paths, "accept", lambda rng, log_ratio: log_ratio > -30)


def without_step_weights(monkeypatch):
    monkeypatch.setattr(paths.Paths, "_step_weights", lambda *_: 3.0)


@pytest.mark.parametrize(
    ("breakage", "build"),
    [(without_jacobian, noisy_walk), (without_metropolis_correction, counts), (without_step_weights, gaps)],
)
def test_a_broken_kernel_fails(monkeypatch, breakage, build):
    breakage(monkeypatch)
    assert calibration(build) < LEVEL


def test_a_noisy_walk_has_the_posterior_of_the_dense_normal():
    """Given its sd the walk is a normal regression. The sd is integrated on a grid."""
    seen = ~np.isnan(READINGS)
    sds = np.linspace(0.2, 1.5, 201)[1::2]
    times = np.arange(LENGTH)
    weights, means, squares = [], [], []
    for sd in sds:
        prior = 4 + sd**2 * np.minimum.outer(times, times)
        marginal = prior[seen][:, seen] + 0.25 * np.eye(seen.sum())
        gain = np.linalg.solve(marginal, prior[seen]).T
        weights.append(stats.multivariate_normal(cov=marginal).pdf(READINGS[seen]))
        means.append(gain @ READINGS[seen])
        squares.append(means[-1] ** 2 + (prior - gain @ prior[seen]).diagonal())
    post = gm.Model(noisy_walk()).sample(seed=1, chains=48, draws=80, warmup=20, progress=False)
    assert errors(post["sd"], np.average(sds, weights=weights)) < 4
    assert errors(post["x"], np.average(means, 0, weights)) < 4
    assert errors(post["x"] ** 2, np.average(squares, 0, weights)) < 4
    assert errors(post["x"], means[0]) > 8


@pytest.mark.parametrize("build", [volatility, heavy_plate], ids=lambda build: build.__name__)
def test_jax_has_the_density_of_the_innovations_and_its_gradient(build):
    jax = pytest.importorskip("jax")
    from graphmod.sampling.unconstrained.jax_backend import JAX, double_precision

    rng = np.random.default_rng(0)
    density = FreeDensity(gm.Model(build()), "nuts", rng, {})
    point = rng.normal(size=(density.size, 1))
    nudges = 1e-5 * np.eye(density.size)
    slopes = (density.log_density(point + nudges) - density.log_density(point - nudges)) / 2e-5
    with double_precision():
        value, gradient = jax.jit(jax.value_and_grad(lambda u: density.log_density(u, JAX)[0]))(point)
    assert float(value) == pytest.approx(density.log_density(point)[0])
    assert np.ravel(gradient) == pytest.approx(slopes, abs=1e-5)


def test_the_data_of_a_series_with_forecasts_do_not_lengthen_the_run():
    data = np.append(np.random.default_rng(0).normal(size=30), np.nan)
    post = gm.Model(nd.RandomWalk("y", sd=1, observed=data)).sample(seed=1, min_ess=400, progress=False)
    assert post.draws < 500


@pytest.mark.parametrize("order", [1, 2])
def test_a_series_with_no_factor_spoils_no_other(order):
    band = np.zeros((order + 1, 4, 5))
    band[0] = 3.0
    band[1, :, :-1] = -1.0
    band[0, 0, 2] = -1.0
    band[0, 2, 1] = np.nan
    root = banded.Root(band.reshape(order + 1, -1), 5)
    assert root.failed.reshape(4, 5).all(axis=1).tolist() == [True, False, True, False]
    dense = sparse.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(5, 5)).toarray()
    solved = root.colour(root.forward(np.ones(20))).reshape(4, 5)
    assert solved[1::2] == pytest.approx(np.tile(np.linalg.solve(dense, np.ones(5)), (2, 1)))


@pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
def test_memory_grows_in_proportion_to_the_length():
    def peak(length):
        y = np.random.default_rng(0).poisson(3, length)
        tracemalloc.start()
        try:
            x = nd.AR("x", rho=normal("rho", 0.3, size=2), mean=normal("mu"), sd=spread("sd"), size=length)
            model = gm.Model(nd.Poisson("y", rate=nd.exp(x), observed=y))
            post = model.sample(seed=1, chains=2, draws=4, warmup=0, progress=False)
            cq.local(post, "x", max_draws=2, seed=1)
            cq.pdm(post, "x", "squares", seed=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    # A single dense matrix of the longer series would take 32 MB.
    assert peak(2000) < min(5 * peak(500), 25e6)
