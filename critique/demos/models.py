"""The demonstration models. Each docstring is shown to the user."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import nodes as nd
from critique.demos import load
from graphmod import Model


def pumps() -> Model:
    """Failures of ten power plant pumps. Data: Gaver and O'Muircheartaigh (1987)."""
    data = load("pumps")
    alpha = nd.Gamma("alpha", shape=1, rate=1)
    beta = nd.Gamma("beta", shape=0.1, rate=1)
    theta = nd.Gamma("theta", shape=alpha, rate=beta, size=len(data))
    return Model(nd.Poisson("y", rate=theta * data.time, observed=data.failures))


def _growth(alpha_c: nd.Node, beta_c: nd.Node, spread: Callable[[str], dict[str, Any]]) -> Model:
    weights = load("rats").pivot(index="rat", columns="day", values="weight")
    alpha = nd.Normal("alpha", mean=alpha_c, size=len(weights), **spread("alpha"))
    beta = nd.Normal("beta", mean=beta_c, size=len(weights), **spread("beta"))
    mean = alpha[:, None] + beta[:, None] * (weights.columns - 22)
    return Model(nd.Normal("y", mean=mean, observed=weights, **spread("c")))


def rats() -> Model:
    """Growth of 30 rats, under the opinionated priors of Scheel, Green and Rougier (2008).

    Data: Gelfand, Hills, Racine-Poon and Smith (1990).
    """
    alpha_c = nd.Normal("alpha_c", mean=250, sd=1)
    beta_c = nd.Normal("beta_c", mean=1, sd=1)
    return _growth(alpha_c, beta_c, lambda level: {"sd": nd.Uniform(f"sigma_{level}", lower=0, upper=10)})


def rats_vague() -> Model:
    """Growth of 30 rats, under the vague priors of BUGS. Data: Gelfand, Hills, Racine-Poon and Smith (1990)."""
    alpha_c = nd.Normal("alpha_c", mean=0, var=1e6)
    beta_c = nd.Normal("beta_c", mean=0, var=1e6)
    return _growth(alpha_c, beta_c, lambda level: {"precision": _vague_precision(f"tau_{level}")})


def _vague_precision(name: str) -> nd.Node:
    return nd.Gamma(name, shape=0.001, rate=0.001)


def seeds() -> Model:
    """Germination on 21 plates, by seed and root extract. Data: Crowder (1978)."""
    data = load("seeds")
    a0, a1, a2, a12 = (nd.Normal(f"alpha_{term}", mean=0, var=1e6) for term in ("0", "1", "2", "12"))
    b = nd.Normal("b", mean=0, precision=_vague_precision("tau"), size=len(data))
    logit = a0 + a1 * data.seed_73 + a2 * data.cucumber + a12 * (data.seed_73 * data.cucumber) + b
    return Model(nd.Binomial("y", n=data.total, logit=logit, observed=data.germinated))


def surgical() -> Model:
    """Deaths after infant cardiac surgery in 12 hospitals. Data: Spiegelhalter et al., BUGS Examples."""
    data = load("surgical")
    mu = nd.Normal("mu", mean=0, var=1e6)
    b = nd.Normal("b", mean=mu, precision=_vague_precision("tau"), labels=data.hospital)
    p = nd.Deterministic("p", nd.expit(b), labels=data.hospital)
    return Model(nd.Binomial("y", n=data.operations, p=p, observed=data.deaths, labels=data.hospital))


def eight_schools() -> Model:
    """Coaching effects in eight schools, in centred form. Data: Rubin (1981)."""
    data = load("eight_schools")
    mu = nd.Normal("mu", mean=0, sd=5)
    tau = nd.HalfCauchy("tau", scale=5)
    theta = nd.Normal("theta", mean=mu, sd=tau, labels=data.school)
    return Model(nd.Normal("y", mean=theta, sd=data.se, observed=data.effect, labels=data.school))


def sleepstudy() -> Model:
    """Reaction times of 18 people over 10 days of short sleep, with a level for each but one common slope.

    Data: Belenky et al. (2003).
    """
    data = load("sleepstudy")
    mu = nd.Normal("mu", mean=250, sd=100)
    level = nd.Normal("level", mean=mu, sd=nd.HalfNormal("tau", sd=100), labels=data.subject.unique())
    mean = level.at(data.subject) + nd.Normal("slope", mean=0, sd=50) * data.day
    return Model(nd.Normal("reaction", mean=mean, sd=nd.HalfNormal("sigma", sd=100), observed=data.reaction))


DEMOS: dict[str, Callable[[], Model]] = {
    build.__name__: build for build in (pumps, rats, rats_vague, seeds, surgical, eight_schools, sleepstudy)
}
