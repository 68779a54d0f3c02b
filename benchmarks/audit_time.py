"""The time and memory of an audit. Only the public interface is used, so that it runs on an earlier checkout too."""

import resource
import sys
import time
import warnings

import numpy as np
from scipy.special import expit

import critique as cq
import graphmod as gm
import nodes as nd
from critique.cli import DEMOS


def peak_gb() -> float:
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )


def logistic(observations: int) -> gm.Model:
    """A true logistic hierarchy with 20 observations to a group."""
    rng = np.random.default_rng(1)
    groups = observations // 20
    group = rng.integers(groups, size=observations)
    x = rng.standard_normal(observations)
    data = rng.random(observations) < expit(rng.normal(-0.5, 0.8, groups)[group] + 0.5 * x)
    effect = nd.Normal(
        "effect", mean=nd.Normal("mean", mean=0, sd=2), sd=nd.HalfNormal("sd", sd=1), size=groups
    )
    return gm.Model(
        nd.Bernoulli("y", logit=effect[group] + nd.Normal("slope", mean=0, sd=2) * x, observed=data)
    )


def faulty(observations: int) -> gm.Model:
    """A normal hierarchy with four covariates, which lacks varying slopes and a curve."""
    rng = np.random.default_rng(1)
    groups = observations // 20
    group = rng.integers(groups, size=observations)
    x = rng.standard_normal((observations, 4))
    data = rng.normal(size=groups)[group] + rng.normal(1, 0.5, groups)[group] * x[:, 0] + 0.2 * x[:, 1] ** 2
    effect = nd.Normal(
        "effect", mean=nd.Normal("mean", mean=0, sd=2), sd=nd.HalfNormal("sd", sd=1), size=groups
    )
    mean = effect[group] + x @ nd.Normal("slopes", mean=0, sd=2, size=4)
    return gm.Model(nd.Normal("y", mean=mean, sd=nd.HalfNormal("noise", sd=2), observed=rng.normal(data)))


LARGE = {"logistic": logistic, "faulty": faulty}


def audit_time(name: str) -> dict[str, float]:
    """Processor seconds for a demo's default fit, or for a short fit of 100,000 observations."""
    warnings.simplefilter("ignore", gm.ConvergenceWarning)
    cq.audit(DEMOS["pumps"]().sample(seed=0, progress=False), refit=False, progress=False)
    if name in LARGE:
        post = LARGE[name](100_000).sample(seed=1, chains=4, draws=80, warmup=40, progress=False)
    else:
        post = DEMOS[name]().sample(seed=1, progress=False)
    start = time.process_time()
    cq.audit(post, refit=False, progress=False)
    return {"seconds": time.process_time() - start, "gb": peak_gb()}
