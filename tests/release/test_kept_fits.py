"""Four fits saved by release 0.1.0, in format 1, open whole. A kept file is never replaced."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import graphmod as gm
import nodes as nd

HERE = Path(__file__).parent


def incomplete():
    """Labels, a missing value, censoring on both sides, a bound and a deterministic node."""
    sites = ["North", "Süd", "east/west"]
    mean, spread = nd.Normal("mean", mean=2, sd=3), nd.HalfNormal("spread", sd=1)
    level = nd.Normal("level", mean=mean, sd=spread, labels=sites)
    reading = nd.Normal(
        "reading",
        mean=level.at(np.repeat(sites, 3)),
        sd=nd.Gamma("noise", shape=3, rate=4, upper=5),
        observed=[1.2, np.nan, 0.5, 2.4, 3.1, 2.2, 4.0, 3.3, 2.9],
        left_censored=np.arange(9) == 2,
        right_censored=np.arange(9) == 6,
    )
    return gm.Model(reading, nd.Deterministic("gap", level.at("Süd") - level.at("North")))


def field():
    """An ICAR field, and pairs of correlated effects with a Wishart precision."""
    area = nd.ICAR("area", graph=nx.cycle_graph(6), sd=nd.HalfNormal("area_sd", sd=1))
    precision = nd.Wishart("precision", df=4, scale=np.eye(2))
    pair = nd.MvNormal("pair", mean=[1.5, 0.0], precision=precision, size=(3, 2))
    group, x = np.array([0, 0, 1, 1, 2, 2]), np.array([-1.0, 1.0, -0.5, 0.5, 0.0, 1.0])
    count = nd.Poisson(
        "count", log_rate=pair[group, 0] + pair[group, 1] * x + area, observed=[3, 6, 2, 5, 9, 7]
    )
    return gm.Model(count)


def pymc_model():
    """A non-centred PyMC model with coordinates."""
    pm = pytest.importorskip("pymc")
    with pm.Model(coords={"batch": ["a", "b", "c", "d"]}) as model:
        mu, tau = pm.Normal("mu", 0, 2), pm.HalfNormal("tau", 1)
        effect = pm.Deterministic("effect", mu + tau * pm.Normal("z", dims="batch"), dims="batch")
        pm.Binomial("passed", n=[12, 15, 9, 20], logit_p=effect, observed=[5, 11, 4, 13], dims="batch")
    return model


def imported():
    """`from_pymc` gives a model's nodes only along with a fit, so this makes one of a single draw."""
    return gm.from_pymc(pymc_model(), seed=1, chains=1, draws=1, warmup=0, progress=False).model


def composed():
    """A PyMC model for whose half t and ordered categories 0.1.0 had no nodes of their own."""
    pm = pytest.importorskip("pymc")
    with pm.Model() as model:
        gap = pm.HalfStudentT("gap", nu=4, sigma=2.0)
        eta = pm.Normal("slope") * np.linspace(-1, 1, 6)
        pm.OrderedLogistic(
            "grade", eta, pm.math.stack([-gap, gap]), compute_p=False, observed=[0, 1, 0, 1, 2, 2]
        )
    return model


MODELS = {"composed": composed, "incomplete": incomplete, "field": field, "imported": imported}


@pytest.mark.parametrize("name", MODELS)
def test_a_kept_fit_opens_whole(name):
    post = gm.Posterior.load(HERE / f"{name}.nc", MODELS[name]())
    saved = json.loads((HERE / "means.json").read_text())[name]
    assert (post.chains, post.draws, post.info["sampler"]) == (2, 40, "gibbs")
    assert set(post) == set(saved)
    for node, means in saved.items():
        np.testing.assert_allclose(post[node].mean(axis=(0, 1)), means, rtol=1e-12, atol=1e-12, err_msg=node)


def test_a_kept_fit_does_not_open_as_another_model():
    with pytest.raises(nd.ModelError, match="not a fit of this model"):
        gm.Posterior.load(HERE / "field.nc", incomplete())
