"""A large model's chains run in batches, on several threads. Here the threshold is lowered to meet small ones."""

import numpy as np
import pytest
from support.montecarlo import errors

import graphmod as gm
import nodes as nd
from graphmod.sampling import engine

DATA = np.array([0.3, np.nan, 1.2, 3.5, 2.8])


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(engine, "_BATCH_VALUES", 1)


def hierarchy():
    theta = nd.Normal("theta", mean=nd.Flat("mu"), sd=1, size=5)
    return gm.Model(nd.Normal("y", mean=theta, sd=1, observed=DATA))


def batches(model):
    return len(engine.GibbsEngine(model, 4, np.random.default_rng(0), {}).batches)


def test_the_draws_are_right_and_do_not_depend_on_the_threads(monkeypatch):
    fits = []
    for threads in "13":
        monkeypatch.setenv("GRAPHMOD_THREADS", threads)
        fits.append(hierarchy().sample(seed=1, chains=5, draws=500))
    assert batches(hierarchy()) == 4
    for name in ("mu", "theta", "y"):
        np.testing.assert_array_equal(fits[0][name], fits[1][name])
    mu = fits[0]["mu"]
    assert len(np.unique(mu)) == 5 * 500
    assert max(errors(mu, np.nanmean(DATA)), errors((mu - np.nanmean(DATA)) ** 2, 0.5)) < 4


def test_a_stranded_chain_is_restarted_from_another_batch():
    model = gm.Model(nd.Normal("y", mean=nd.Normal("mu", mean=10, sd=1) ** 2, sd=1, observed=100.0))
    options = {"seed": 1, "chains": 4, "draws": 10, "init": {"mu": [10, 10, -10, 10]}}
    assert (model.sample(**options)["mu"] > 0).all()
    assert (model.sample(**options, warmup=20)["mu"][2] < 0).all()


def test_a_users_function_is_never_called_from_threads():
    mean = nd.apply(lambda x: 2 * x, nd.Normal("m", mean=0, sd=1), elementwise=True)
    assert batches(gm.Model(nd.Normal("y", mean=mean, sd=1, observed=DATA))) == 1
