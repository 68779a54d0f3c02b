"""π, ψ and ξ against closed forms, quadrature and the means recomputed from Scheel, Green and Rougier (2008)."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats
from support.fits import fit
from support.montecarlo import errors

import critique as cq
import graphmod as gm
import nodes as nd
from critique.demos import load

MEANS = json.loads(Path(__file__).with_name("scheel_means.json").read_text())
PUMPS = load("pumps")
FAILURES, HOURS = PUMPS.failures.to_numpy(), PUMPS.time.to_numpy()
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def at(model, **values):
    """A posterior with just these draws, which need not be typical ones."""
    return gm.Posterior(model, {name: np.asarray(v, float)[None] for name, v in values.items()}, check=False)


def gap(result, expected):
    return max(np.abs(getattr(result, side).mean(axis=0) - expected[side]).max() for side in ("pi", "psi"))


def test_the_first_normal_model():
    mu = nd.Normal("mu", mean=8, precision=0.5)
    post = gm.Model(nd.Normal("y", mean=mu, precision=0.1, observed=np.full(10, 12))).sample(seed=1)
    result = cq.local(post, mu)
    assert gap(result, MEANS["normal"]["mu"]) < 0.02
    assert np.allclose(result.psi, stats.norm.cdf(result.values, 12, 1))
    assert np.abs(result.xi - stats.norm.cdf(result.values, 32 / 3, np.sqrt(2 / 3))).max() < 0.04


def test_the_second_normal_model_by_quadrature():
    y = np.random.default_rng(0).normal(0, np.sqrt(10), 10)
    y += 12 - y.mean()
    mu, tau = nd.Normal("mu", mean=11, precision=0.5), nd.Gamma("tau", shape=1e-6, rate=1e-6)
    post = gm.Model(nd.Normal("y", mean=mu, precision=tau, observed=y)).sample(seed=1)
    m, t = np.meshgrid(np.linspace(4, 19, 300), np.linspace(1e-3, 1.5, 600))
    weight = (
        stats.norm.pdf(m, 11, np.sqrt(2))
        * t**4
        * np.exp(-t / 2 * (((y - 12) ** 2).sum() + 10 * (m - 12) ** 2))
    )
    result = cq.local(post, mu)
    for found, exact in (
        (result.pi, stats.norm.cdf(m, 11, np.sqrt(2))),
        (result.psi, stats.norm.cdf(m, 12, (10 * t) ** -0.5)),
    ):
        assert errors(found.reshape(post.chains, -1), np.average(exact, weights=weight)) < 4


@pytest.mark.parametrize(
    ("model", "name"), [(model, name) for model in ("pumps", "rats") for name in MEANS[model]]
)
def test_recomputed_means(model, name):
    node, scale = name.replace("tau", "sigma"), "precision" if name.startswith("tau") else None
    assert gap(cq.local(fit(model), node, scale=scale), MEANS[model][name]) < 0.02


def test_the_scale_matters():
    assert gap(cq.local(fit("rats"), "sigma_beta"), MEANS["rats"]["tau_beta"]) > 0.02


def test_pumps_on_three_scales():
    own, log, reciprocal = (
        cq.local(fit("pumps"), "theta", scale=scale) for scale in (None, "log", "reciprocal")
    )
    assert np.allclose(own.psi, special.gammainc(FAILURES + 1, HOURS * own.values))
    assert np.allclose(log.psi, special.gammainc(FAILURES, HOURS * own.values))
    several = FAILURES > 1
    assert np.allclose(
        reciprocal.psi[:, several], special.gammaincc(FAILURES - 1, HOURS * own.values)[:, several]
    )
    assert np.isnan(reciprocal.psi[:, ~several]).all()
    assert reciprocal.table.reason[~several].str.contains("not integrable").all()
    assert np.allclose(reciprocal.pi, 1 - own.pi)
    assert np.allclose(reciprocal.xi, 1 - own.xi, atol=1e-3)


def test_a_users_own_scale():
    result = cq.local(fit("pumps"), "theta", scale=lambda x: -np.sqrt(x), max_draws=50)
    assert np.allclose(result.psi, special.gammaincc(FAILURES + 0.5, HOURS * result.values), atol=1e-4)


def test_patterns_of_rats():
    patterns = {
        name: cq.local(fit("rats"), name).pattern for name in ("sigma_alpha", "alpha_c", "beta_c", "sigma_c")
    }
    assert list(patterns.values()) == [
        "opposite tails",
        "likelihood tail",
        "prior tail",
        "likelihood dominates",
    ]
    assert cq.local(fit("rats_vague"), "tau_c").pattern == "prior tail"


CHILDREN = {
    "normal mean": (
        lambda: nd.Normal("x", mean=0, sd=9, size=9),
        lambda x: nd.Normal("y", mean=2 * x, sd=1, observed=np.ones(9)),
    ),
    "positive mean": (
        lambda: nd.HalfNormal("x", sd=9, size=9),
        lambda x: nd.Normal("y", mean=x, sd=1, observed=np.ones(9)),
    ),
    "sd": (
        lambda: nd.Uniform("x", lower=0, upper=1e4, size=9),
        lambda x: nd.Normal("y", mean=0, sd=x, observed=np.ones((12, 9))),
    ),
    "precision": (
        lambda: nd.Gamma("x", shape=1, rate=1, size=9),
        lambda x: nd.Normal("y", mean=0, precision=x, observed=np.ones((4, 9))),
    ),
    "rate": (
        lambda: nd.Gamma("x", shape=1, rate=1, size=9),
        lambda x: nd.Poisson("y", rate=x, observed=np.arange(9) % 4 + 2),
    ),
    "log rate": (
        lambda: nd.Normal("x", mean=0, sd=9, size=9),
        lambda x: nd.Poisson("y", log_rate=x, observed=np.full(9, 3)),
    ),
    "probability": (
        lambda: nd.Beta("x", a=1, b=1, size=9),
        lambda x: nd.Binomial("y", n=18, p=x, observed=np.full(9, 3)),
    ),
    "log odds": (
        lambda: nd.Normal("x", mean=0, sd=9, size=9),
        lambda x: nd.Binomial("y", n=9, logit=x, observed=np.full(9, 3)),
    ),
}


@pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
@pytest.mark.parametrize("case", CHILDREN)
def test_forced_trapezoid_matches_every_closed_form(case):
    x = CHILDREN[case][0]()
    free = np.linspace(-9, 9, 180).reshape(20, 9)
    low, high = x.range[0].min(), x.range[1].max()
    post = at(
        gm.Model(CHILDREN[case][1](x)),
        x=free / 2 if low < 0 else special.expit(free) if high == 1 else np.exp(free / 2),
    )
    scales = (
        [None, "exp"] if low < 0 else [None, "log", "logit"] if high == 1 else [None, "log", "reciprocal"]
    )
    compared = 0
    for scale in scales:
        closed, numerical = (cq.local(post, x, scale, method) for method in ("auto", "trapezoid"))
        if (closed.method == "closed form").all():
            assert (numerical.method == "trapezoid").all()
            assert np.abs(numerical.psi - closed.psi).max() < 1e-4
            reached = closed.log_psi > np.log(1e-12)
            assert np.abs(numerical.log_psi - closed.log_psi)[reached].max() < 0.01
            compared += (closed.log_psi < np.log(1e-8)).any()
    assert compared


def test_the_papers_own_settings_round_the_tail_away():
    exact, rough = (
        cq.local(fit("rats"), "alpha_c", method=m, max_draws=200) for m in ("auto", cq.Trapezoid())
    )
    assert np.abs(rough.psi - exact.psi).max() < 0.01
    assert (rough.psi == 1).any()
    assert (exact.psi < 1).all()


def test_a_numerical_psi_against_scipy():
    post = fit("pumps")
    result = cq.local(post, "alpha", max_draws=5)
    for i, position in enumerate(result.positions):
        beta, theta = post["beta"].ravel()[position], post["theta"].reshape(-1, 10)[position]

        def likelihood(a, beta=beta, theta=theta):
            return stats.gamma.pdf(theta, a, scale=1 / beta).prod()

        below, above = (
            integrate.quad(likelihood, *ends, epsabs=0)[0]
            for ends in ((0, result.values[i]), (result.values[i], 20))
        )
        assert result.psi[i] == pytest.approx(below / (below + above), abs=1e-6)


def test_a_zero_count_moves_to_the_probability_scale():
    result = cq.local(fit("surgical"), "b")
    assert list(result.scale) == ["expit"] + ["identity"] * 11
    assert np.allclose(result.psi[:, 0], stats.beta.cdf(special.expit(result.values[:, 0]), 1, 48))
    assert np.isnan(cq.local(fit("surgical"), "b", scale="identity").psi[:, 0]).all()


def test_a_level_likelihood_gets_a_diffuse_weight():
    df = nd.Gamma("df", shape=2, rate=0.1)
    y = nd.StudentT("y", df=df, loc=0, scale=1, observed=np.random.default_rng(0).standard_normal(20))
    result = cq.local(gm.Model(y).sample(seed=1), df, max_draws=100)
    assert result.scale == "diffuse weight"
    assert ((result.psi > 0) & (result.psi < 1)).all()


def test_what_does_not_exist_is_nan_with_a_reason():
    mean = nd.Flat("mean")
    effect = nd.Normal("effect", mean=mean, sd=1, size=3)
    post = gm.Model(nd.Normal("y", mean=effect, sd=1, observed=[0, np.nan, 1])).sample(seed=1)
    flat, effects, data = (cq.local(post, name) for name in ("mean", "effect", "y"))
    assert np.isnan(flat.pi).all() and np.isfinite(flat.psi).all() and "improper" in flat.table.reason[0]
    assert list(np.isnan(effects.psi).all(axis=0)) == [False, True, False]
    assert effects.pattern[1] == "no likelihood"
    assert list(np.isnan(data.pi).all(axis=0)) == [False, True, False]


@pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
def test_a_squared_sd_keeps_to_its_positive_branch_beside_one_that_is_not_squared():
    tau, y = nd.Uniform("tau", lower=0, upper=10, size=2), np.array([1, -1, 2, 0.5])
    squared = nd.Normal("a", mean=0, var=1 + tau[0] ** 2, observed=y)
    plain = nd.StudentT("b", df=4, loc=0, scale=tau[1], observed=y)
    result = cq.local(at(gm.Model(squared, plain), tau=[[0.5, 0.5], [2, 2]]), tau)
    likelihoods = (
        lambda t: stats.norm.pdf(y, 0, np.hypot(1, t)).prod(),
        lambda t: stats.t.pdf(y, 4, 0, t).prod(),
    )
    for psi, f in zip(result.psi.T, likelihoods, strict=True):
        *below, total = (integrate.quad(f, 0, end)[0] for end in (0.5, 2, np.inf))
        assert psi == pytest.approx(np.array(below) / total, abs=1e-4)


def test_a_discrete_node_has_a_randomised_pi_and_a_summed_psi():
    n = nd.Poisson("n", rate=12)
    post = gm.Model(nd.Binomial("y", n=n, p=0.5, observed=5)).sample(seed=1)
    result = cq.local(post, n, seed=1)
    low, high = (stats.poisson.cdf(result.values - step, 12) for step in (1, 0))
    assert stats.kstest((result.pi - low) / (high - low), "uniform").pvalue > 1e-3
    assert np.allclose(result.psi, stats.nbinom.cdf(result.values - 5, 6, 0.5))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"node": "p"}, "'p' is deterministic"),
        ({"node": "b", "scale": "log"}, r"between 0 and inf, but b\[A\] takes"),
        ({"node": "b", "scale": "sqrt"}, "no scale 'sqrt'"),
        ({"node": "b", "scale": lambda x: (x + 2.5) ** 2}, "monotone"),
        ({"node": "b", "method": "simpson"}, "no method"),
        ({"node": "b", "max_draws": 0}, "max_draws"),
    ],
)
def test_bad_requests_are_refused(arguments, message):
    with pytest.raises(nd.ModelError, match=message):
        cq.local(fit("surgical"), **arguments)
