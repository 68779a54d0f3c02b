"""Data on the edge of a support."""

import numpy as np
import pytest
from scipy import special, stats
from support.montecarlo import errors

import critique as cq
import graphmod as gm
import nodes as nd

pytestmark = pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
DATA = np.array([0, 0, 0.3, 0.8, np.nan])
CASES = {
    "Exponential": (lambda t, **k: nd.Exponential("y", rate=t, **k), lambda t: stats.expon(scale=1 / t)),
    "HalfNormal": (lambda t, **k: nd.HalfNormal("y", sd=t, **k), lambda t: stats.halfnorm(scale=t)),
    "HalfCauchy": (lambda t, **k: nd.HalfCauchy("y", scale=t, **k), lambda t: stats.halfcauchy(scale=t)),
    "Gamma": (lambda t, **k: nd.Gamma("y", shape=1, rate=t, **k), lambda t: stats.expon(scale=1 / t)),
    "Weibull": (lambda t, **k: nd.Weibull("y", shape=1, scale=t, **k), lambda t: stats.expon(scale=t)),
    "Beta": (lambda t, **k: nd.Beta("y", a=1, b=t, **k), lambda t: stats.beta(1, t)),
    "truncated": (
        lambda t, **k: nd.Gamma("y", shape=1, rate=t, upper=1, **k),
        lambda t: stats.truncexpon(t, scale=1 / t),
    ),
    "Custom": (
        lambda t, **k: nd.Custom(
            "y", log_density=lambda x, t: np.log(t) - t * x, t=t, support="positive", **k
        ),
        lambda t: stats.expon(scale=1 / t),
    ),
}
RUNS = [(case, "gibbs") for case in CASES] + [("Gamma", "emcee"), ("Weibull", "nuts")]


def fit(case, **options):
    t = nd.Gamma("t", shape=5, rate=4)
    data = DATA[:4] if case == "Custom" else DATA  # whose draws are slow
    return gm.Model(CASES[case][0](t, observed=data)).sample(seed=1, **options)


@pytest.mark.parametrize(("case", "sampler"), RUNS)
def test_zeros_count_as_evidence(case, sampler):
    if sampler == "nuts":
        pytest.importorskip("numpyro")
    post = fit(case, sampler=sampler, min_ess=800)
    grid = np.linspace(0.01, 8, 2000)[:, None]

    def mean_given(data):
        terms = CASES[case][1](grid).logpdf(data).sum(axis=1) + stats.gamma.logpdf(grid[:, 0], 5, scale=0.25)
        return special.softmax(terms) @ grid[:, 0]

    assert errors(post["t"], mean_given(DATA[:4])) < 4 < errors(post["t"], mean_given(DATA[2:4]))
    assert (post["y"][..., 2:] > 0).all()


def test_the_update_stays_conjugate():
    rate = nd.Gamma("rate", shape=1, rate=1)
    post = gm.Model(nd.Exponential("y", rate=rate, observed=[0, 1, 3, 5])).sample(seed=1)
    assert stats.kstest(post["rate"].ravel(), stats.gamma(5, scale=0.1).cdf).pvalue > 1e-3
    assert post.info["kernels"] == ["rate: exact gamma draw"]


def test_other_nodes_keep_their_open_support():
    assert nd.Beta("y", a=3, b=1, observed=1).log_density(1) == pytest.approx(np.log(3))
    latent = nd.Beta("x", a=3, b=1)
    assert latent.log_density(1) == -np.inf
    with pytest.raises(nd.ModelError, match="strictly between"):
        gm.Model(latent).sample(init={"x": 1})


def test_a_time_censored_at_zero_says_nothing():
    y = nd.Weibull("y", shape=2, scale=nd.Gamma("t", shape=5, rate=4), observed=0, right_censored=True)
    assert errors(gm.Model(y).sample(seed=1)["t"], 1.25) < 4


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("case", ["Exponential", "Weibull", "Beta"])
def test_the_checks_run(case, tmp_path):
    post = fit(case, draws=100, warmup=50)
    post.save(tmp_path / "fit.nc")
    assert gm.Posterior.load(tmp_path / "fit.nc", post.model).draws == 100
    assert np.isfinite(cq.local(post, "t", max_draws=20).table[["pi", "psi"]]).all(axis=None)
    assert cq.local(post, "y", max_draws=20).densities(0).plot().axes
    assert np.isfinite(
        cq.calibrate(post, post.model["t"], replicates=6, draws=20, seed=1).table.p_value
    ).all()
