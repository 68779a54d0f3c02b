"""Heavy-tailed sources that disagree give a mode each, and a default run must weigh them."""

import numpy as np
import pytest
from scipy import stats
from support.calibration import LEVEL, calibration_p_value
from support.montecarlo import errors

import graphmod as gm
import nodes as nd
from graphmod.kernels.mode_jump import Jump

GRID = np.linspace(-100, 400, 20_001)


def mean_on_grid(log_density):
    return np.average(GRID, weights=np.exp(log_density - log_density.max()))


def conflict():
    mu = nd.StudentT("mu", df=9.7, loc=0, scale=1)
    return gm.Model(nd.StudentT("y", df=10, loc=5 - 2 * mu, scale=2, observed=-395.0))


def test_prior_and_datum_share_the_posterior():
    post = conflict().sample(seed=1)
    expected = mean_on_grid(stats.t.logpdf(GRID, 9.7) + stats.t.logpdf(-395, 10, 5 - 2 * GRID, 2))
    assert post.converged
    assert 20 < expected < 180
    assert errors(post["mu"], expected) < 4


def test_without_jumps_every_chain_stays_by_the_prior(monkeypatch):
    monkeypatch.setattr(Jump, "match", lambda view: [])
    assert conflict().sample(seed=1, draws=100)["mu"].max() < 50


def test_each_element_of_a_plate_finds_its_own_cluster():
    y = np.array([[0, 0.5, 100, 100.5, 101], [0, 0.5, 1, 200, np.nan]])
    mu = nd.Normal("mu", mean=0, sd=1000, size=(2, 1))
    post = gm.Model(nd.Cauchy("y", loc=mu, scale=1, observed=y)).sample(seed=1, draws=200)
    medians = np.median(post["mu"], axis=(0, 1)).ravel()
    np.testing.assert_allclose(medians, [100.5, 0.5], atol=0.2)


def test_jumps_keep_the_posterior_within_bounds_and_under_interweaving():
    mu = nd.StudentT("mu", df=3, loc=0, scale=1, lower=-1)
    theta = nd.StudentT("theta", df=3, loc=mu, scale=1, size=2)
    y = nd.Cauchy("y", loc=theta[[0, 0, 0, 1]] * np.array([1, -2, 0, 1]), scale=1, observed=np.zeros(4))
    assert calibration_p_value(gm.Model(y), rows=600, thin=6) > LEVEL


CLUSTERS, DOSE = np.array([0, 0.1, -0.1, 30, 30.1, 29.9, 30.05]), np.array([-1, 1, -1, 1, 0, 0.5, -0.5])


@pytest.mark.parametrize("regression", ["scale", "location"])
def test_a_regression_with_t_errors_finds_the_larger_cluster(regression):
    """By quadrature, the cluster of four holds over 99.9% of the mass in both models."""
    level = nd.Normal("level", mean=0, sd=10)
    if regression == "scale":
        loc, scale = level, nd.exp(nd.Normal("a", mean=-2, sd=0.1) + nd.Normal("b", mean=0, sd=0.1) * DOSE)
    else:
        loc, scale = level + nd.Normal("b", mean=0, sd=10) * DOSE, 0.13
    y = nd.StudentT("y", df=4, loc=loc, scale=scale, observed=CLUSTERS)
    assert (gm.Model(y).sample(seed=1, draws=100)["level"] > 20).mean() > 0.99
