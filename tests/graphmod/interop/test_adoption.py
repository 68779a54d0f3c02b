"""Adopted draws: refusals, and the check that they belong to the model."""

import warnings

import numpy as np
import pytest

import graphmod as gm
import nodes as nd
from critique.demos import load
from critique.demos.models import pumps, seeds


@pytest.fixture(scope="module")
def fit():
    return pumps().sample(seed=1)


def arrays(post):
    return {node.name: np.array(post[node]) for node in post.model.unknown}


def silently(model, draws):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return gm.Posterior(model, draws)


def test_right_draws_are_adopted_unchanged(fit):
    post = silently(pumps(), arrays(fit))
    assert np.array_equal(post["theta"], fit["theta"])
    assert post.converged


def test_a_rate_retyped_as_a_scale_is_named(fit):
    data = load("pumps")
    alpha, beta = nd.Gamma("alpha", shape=1, rate=1), nd.Gamma("beta", shape=0.1, rate=1)
    theta = nd.Gamma("theta", shape=alpha, scale=beta, size=10)
    wrong = gm.Model(nd.Poisson("y", rate=theta * data.time, observed=data.failures))
    with pytest.warns(gm.MismatchWarning, match="declaration of 'theta'"):
        assert not gm.Posterior(wrong, arrays(fit)).converged
    assert gm.Posterior(wrong, arrays(fit), check=False).converged


def test_swapped_elements_are_noticed(fit):
    draws = arrays(fit)
    draws["theta"][..., [0, 3]] = draws["theta"][..., [3, 0]]
    with pytest.warns(gm.MismatchWarning, match="'theta'"):
        gm.Posterior(pumps(), draws)


def test_sticky_chains_raise_no_alarm():
    model = gm.Model(nd.Normal("y", mean=nd.Normal("m", mean=0, sd=1, size=5), sd=1, observed=np.zeros(5)))
    rng = np.random.default_rng(0)
    for _ in range(30):
        z = rng.standard_normal((4, 500, 5))
        for t in range(1, 500):
            z[:, t] = 0.99 * z[:, t - 1] + np.sqrt(1 - 0.99**2) * z[:, t]
        assert "problems" not in silently(model, {"m": z / np.sqrt(2)}).info


def test_numerical_conditionals_raise_no_alarm():
    post = seeds().sample(seed=2, draws=200, chains=4)
    assert "problems" not in silently(seeds(), arrays(post)).info


def test_discrete_and_missing_values():
    def model(p):
        z = nd.Bernoulli("z", p=p, size=6)
        return gm.Model(nd.Normal("y", mean=z, sd=1, observed=[0, 1, 2, np.nan, -1, 0.5]))

    draws = {"z": model(0.2).sample(seed=1, draws=300, chains=4)["z"]}
    post = silently(model(0.2), draws)
    assert post["y"][..., 3].mean() == pytest.approx(0.2, abs=4 * 1.08 / np.sqrt(1200))
    with pytest.warns(gm.MismatchWarning, match="'z'"):
        gm.Posterior(model(0.8), draws)


def test_a_value_outside_the_support_is_named(fit):
    draws = arrays(fit)
    draws["theta"][1, 7, 4] = -0.25
    with pytest.raises(nd.ModelError, match=r"theta\[4\] is -0.25 at draw 7 of chain 1"):
        gm.Posterior(pumps(), draws)


def test_a_value_outside_a_latent_bound_is_named():
    top = nd.Uniform("top", lower=0, upper=5)
    model = gm.Model(nd.Uniform("x", lower=0, upper=top))
    with pytest.raises(
        nd.ModelError, match=r"x is impossible at draw 1 of chain 0 \(value 3, lower 0, upper 2\)"
    ):
        gm.Posterior(model, {"top": np.full((1, 3), 2.0), "x": np.array([[1.0, 3.0, 1.0]])})
