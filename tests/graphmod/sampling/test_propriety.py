"""Improper posteriors are refused, even where a local mode would hold every chain."""

import numpy as np
import pytest

import graphmod as gm
import nodes as nd

Y = np.array([-9.0, -4, 0, 3, 5, 12])
X = np.linspace(-1, 1, 6)


def effects(**spread):
    return nd.Normal("y", mean=nd.Normal("theta", mean=nd.Flat("mu"), size=6, **spread), sd=1, observed=Y)


def non_centred(tau):
    return nd.Normal("y", mean=tau * nd.Normal("z", mean=0, sd=1, size=6), sd=1, observed=Y)


def logistic(slope, y):
    return nd.Bernoulli("y", logit=nd.Flat("a") + slope * X, observed=y)


IMPROPER = {
    "1 / sd of effects": lambda: effects(sd=nd.LogFlat("t")),
    "1 / precision of effects": lambda: effects(precision=nd.LogFlat("t")),
    "flat precision of effects": lambda: effects(precision=nd.Flat("t", lower=0)),
    "flat log sd of effects": lambda: effects(sd=nd.exp(nd.Flat("t"))),
    "non-centred": lambda: non_centred(nd.LogFlat("t")),
    "separation": lambda: logistic(nd.Flat("t"), X > 0),
    "a group of zeros": lambda: nd.Poisson("y", log_rate=nd.Flat("t", size=2), observed=[[1, 0], [2, 0]]),
}
PROPER = {
    "flat sd of effects": lambda: effects(sd=nd.Flat("t", lower=0)),
    "bounded below": lambda: effects(sd=nd.LogFlat("t", lower=0.1)),
    "non-centred": lambda: non_centred(nd.Flat("t", lower=0)),
    "overlap": lambda: logistic(nd.Flat("t"), [0, 1, 0, 1, 0, 1]),
    "sd of data": lambda: nd.Cauchy("y", loc=nd.Flat("mu"), scale=nd.LogFlat("t"), observed=Y),
    "positive effects": lambda: nd.Poisson(
        "y", rate=nd.HalfNormal("rate", sd=nd.LogFlat("t"), size=2), observed=[0, 3]
    ),
}


@pytest.mark.parametrize("name", IMPROPER)
def test_a_likelihood_that_levels_off_is_refused(name):
    with pytest.raises(nd.ModelError, match="improper: the data do not determine t"):
        gm.Model(IMPROPER[name]()).sample(seed=1, draws=10)


@pytest.mark.parametrize("name", PROPER)
def test_a_proper_neighbour_is_sampled(name):
    model = gm.Model(PROPER[name]())
    assert np.isfinite(model.sample(seed=1, draws=5, warmup=5)["t"]).all()
