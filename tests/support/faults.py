"""Small regressions with a known fault, for the tests of the probes' sizes and of their consequences."""

import numpy as np

import graphmod as gm
import nodes as nd


def fit(node):
    return gm.Model(node).sample(seed=1, chains=8, min_ess=400, warmup=60, progress=False)


def vague(name):
    return nd.Normal(name, mean=0, sd=20)


def line(x):
    return vague("a") + vague("b") * x


def normal(mean, data):
    return nd.Normal("y", mean=mean, sd=nd.HalfNormal("sd", sd=10), observed=data)


def effects(name, count):
    return nd.Normal(name, mean=vague(f"mean_{name}"), sd=nd.HalfNormal(f"sd_{name}", sd=10), size=count)


def standard(values):
    return (values - values.mean()) / values.std()


def autoregression(count, correlation):
    """Its correlation matrix."""
    return correlation ** np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
