"""Short fits, and what the probes make of them."""

import warnings

import numpy as np

import critique as cq
import graphmod as gm
import nodes as nd


def free(name, **keywords):
    return nd.Normal(name, mean=0, sd=5, **keywords)


def scale(name):
    return nd.HalfNormal(name, sd=5)


def effects(name, size=None, mean=None, **keywords):
    mean = free(f"mean_{name}") if mean is None else mean
    return nd.Normal(name, mean=mean, sd=scale(f"sd_{name}"), size=size, **keywords)


def normal(mean, data):
    return nd.Normal("y", mean=mean, sd=scale("sd"), observed=data)


def fitted(node):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gm.ConvergenceWarning)
        return gm.Model(node).sample(seed=1, chains=8, draws=80, warmup=60, progress=False)


def probed(node, **options):
    """At a strict level, since the faults are gross and no clean control should fail by chance."""
    post = node if isinstance(node, gm.Posterior) else fitted(node)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", gm.ConvergenceWarning)
        return cq.probe(post, **{"level": 0.001} | options)


def causes(node, **options):
    """The node and kind of each cause, strongest first. A lead is marked with a question mark."""
    result = node if isinstance(node, cq.Probes) else probed(node, **options)
    table = result.table
    table = table[(table.role == "cause") & (table.p_adjusted < result.search.level)]
    return [f"{row.node} {row.kind}{'?' if row.reason else ''}" for row in table.itertuples()]


def said(result):
    return " ".join(" ".join(fault.description[1:]) for fault in result.faults)


def panel(groups=30, each=8, seed=0):
    """A generator, then the group, the time and a covariate of each row."""
    rng = np.random.default_rng(seed)
    return (
        rng,
        np.repeat(np.arange(groups), each),
        np.tile(np.linspace(-1, 1, each), groups),
        rng.normal(size=groups * each),
    )
