"""Models of unusual kinds go through the audit, the report, adoption and storage, and get the right verdict."""

import networkx as nx
import numpy as np
import pytest

import critique as cq
import graphmod as gm
import nodes as nd

DATA = np.array([0.4, 1.3, 0.2, 2.1, 0.9, 1.6])


def positive(name="s"):
    return nd.Gamma(name, shape=3, rate=3)


def below(mean):
    return nd.Normal("y", mean=mean, sd=1, observed=DATA)


KINDS = {
    "censored": lambda: nd.Weibull(
        "y", shape=positive("k"), scale=positive(), observed=DATA, right_censored=DATA > 1.5
    ),
    "missing covariate": lambda: below(
        nd.Normal("x", mean=0, sd=positive(), observed=[1, np.nan, 0, 2, 1, 1])
    ),
    "mixture": lambda: below(nd.Normal("m", mean=[-1, 2], sd=0.3)[nd.Bernoulli("z", p=0.5, size=6)]),
    "custom": lambda: below(nd.Custom("c", log_density=lambda x: -(x**4), support="real")),
    "vectors in conflict": lambda: nd.MvNormal(
        "y",
        mean=np.zeros(2),
        precision=nd.Wishart("q", df=3, scale=np.eye(2) * 90),
        observed=DATA.reshape(3, 2),
    ),
    "shares in conflict": lambda: nd.Categorical(
        "y", p=nd.Dirichlet("w", concentration=[40, 2, 2]), observed=[1] * 40
    ),
    "car": lambda: below(
        nd.CAR("u", graph=nx.cycle_graph(6), rho=nd.Uniform("rho", lower=0, upper=1), sd=positive())
    ),
    "zero sum": lambda: below(positive() * nd.ZeroSumNormal("u", sd=1, size=6)),
    "split counts": lambda: nd.Poisson(
        "y", rate=nd.Gamma("r", shape=2, rate=1, size=2) * np.c_[DATA, DATA[::-1]], total=[1, 4, 2, 6, 3, 2]
    ),
    "one observation in conflict": lambda: nd.Normal("y", mean=positive(), sd=1, observed=9),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", KINDS)
def test_the_whole_route(kind, tmp_path):
    post = gm.Model(KINDS[kind]()).sample(seed=1, min_ess=400, chains=8, warmup=100)
    audit = cq.audit(post)
    assert audit.ok == ("conflict" not in kind)
    audit.to_html(tmp_path / "report.html")
    post.save(tmp_path / "fit.nc")
    loaded = gm.Posterior.load(tmp_path / "fit.nc", gm.Model(KINDS[kind]()))
    adopted = gm.Posterior(gm.Model(KINDS[kind]()), tmp_path / "fit.nc")
    assert all(np.array_equal(post[name], other[name]) for name in post for other in (loaded, adopted))
