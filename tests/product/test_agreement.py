"""The checks agree on what is vague, what is data, what a name means and what a spread is."""

import numpy as np
import pytest
from scipy import stats
from support.fits import fit as demo_fit

import critique as cq
import graphmod as gm
import nodes as nd
from critique.elements.profile import profile


def fit(node, **options):
    return gm.Model(node).sample(seed=1, progress=False, **options)


def test_vague_spread_is_vague_to_every_check():
    """An sd of 1 under a very wide prior is no conflict to `split` or `pdm`, as it is none to the audit."""
    data = np.random.default_rng(0).normal(0, 1, 30)
    for sd in (nd.Uniform("sd", lower=0, upper=1000), nd.HalfNormal("sd", sd=100)):
        post = fit(nd.Normal("y", mean=0, sd=sd, observed=data))
        row = cq.split(post, "sd", draws=400, seed=1).table.iloc[0]
        assert not row.p_adjusted < 0.05 or "vague" in str(row.reason), row.p_adjusted
        result = cq.pdm(post, "sd", "squares")
        assert not result.p_min < 0.05 or result.caveat, result.p_min


def test_noncentred_effect_has_influence():
    """Every check takes the name and labels under which the audit reports a non-centred effect."""
    z = nd.Normal("z", mean=0, sd=1, size=8)
    effect = nd.Normal("mu", mean=0, sd=5) + nd.HalfCauchy("tau", scale=5) * z
    theta = nd.Deterministic("theta", effect, labels=list("ABCDEFGH"))
    errors, scores = [15.0, 10, 16, 11, 9, 11, 10, 18], [28, 8, -3, 7, -1, 1, 18, 12]
    post = fit(nd.Normal("y", mean=theta, sd=errors, observed=scores))
    assert np.isfinite(cq.tail_influence(post, "theta", element="A").shift["mu"])


@pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
def test_split_counts_are_data():
    """Counts given by `total=` inform their parents in every check, as the same counts under `observed=` do."""
    rng = np.random.default_rng(0)
    weight = 20 * rng.uniform(0.2, 2, (12, 3))
    source = nd.Gamma("source", shape=8, rate=8, size=3)
    post = fit(nd.Poisson("y", rate=weight * source, total=rng.poisson(weight @ [1, 1, 4.0])))
    assert cq.split(post, "source", "shared", draws=200, seed=1).p_value[2] < 1e-3
    residuals = post.evaluate(cq.discrepancies(post)["first_stage y"])
    assert np.allclose(residuals, post["y"].sum(axis=-1) - post["source"] @ weight.T)
    assert set(cq.tail_influence(post, "y", refit=False).shift) == {"source"}
    assert not cq.pdm(post, "source", "squares", seed=1).powerless


def test_weibull_coefficients_count_as_answers():
    """The coefficients in a Weibull's scale are no spread parameters, so they can be the largest shift."""
    rng = np.random.default_rng(3)
    x = rng.normal(size=60)
    time = np.exp(1 + 0.5 * x) * rng.weibull(4, 60)
    time[np.argsort(x)[-2:]] *= 4
    scale = nd.exp(nd.Normal("a", mean=0, sd=3) + nd.Normal("b", mean=0, sd=3) * x)
    post = fit(nd.Weibull("t", shape=nd.LogNormal("s", mu=0, sd=1), scale=scale, observed=time), min_ess=400)
    assert "b" not in cq.tail_influence(post, "t", refit=False).own_spread


def test_a_new_family_is_sampled_safely():
    """The t density under another class finds the far mode, whose mean is 149.3, or does not claim convergence."""
    known = type(nd.StudentT.family)
    methods = {name: value for name, value in vars(known).items() if not name.startswith("__")}

    class Other(nd.Node):
        family = type("OtherFamily", known.__bases__, methods)()

    mu = Other("mu", df=9.7, loc=0, scale=1)
    post = fit(Other("y", df=10, loc=5 - 2 * mu, scale=2, observed=-395.0))
    assert abs(post["mu"].mean() - 149.3) < 15 or not post.converged, post["mu"].mean()


def test_a_narrow_prior_against_weak_data_is_not_vague():
    """The posterior stays where the prior is high, but it is the prior that holds it there."""
    post = fit(nd.Normal("y", mean=nd.Normal("mu", mean=0, sd=1), sd=5, observed=20))
    row = cq.split(post, "mu", draws=200, seed=1).table.iloc[0]
    assert row.p_value == pytest.approx(2 * stats.norm.sf(20 / 26**0.5)) and row.reason == ""


@pytest.mark.parametrize(("concentration", "wide"), [(500, False), (1, True)])
def test_a_prior_without_quantiles_is_wide_only_if_the_data_decide(concentration, wide):
    shares = nd.Dirichlet("shares", concentration=[concentration] * 3)
    post = fit(nd.Categorical("y", p=shares, observed=np.arange(900) % 3), min_ess=400)
    assert (profile(post, shares).wide_prior[:2] == wide).all()


X = np.linspace(-1, 1, 30)
REGRESSIONS = {
    "gamma by its mean": lambda eta, k: nd.Gamma("y", shape=k, rate=k * nd.exp(-eta), observed=np.exp(X)),
    "gamma by its rate": lambda eta, k: nd.Gamma("y", shape=k, rate=nd.exp(-eta), observed=np.exp(X)),
    "gamma by its shape": lambda eta, k: nd.Gamma("y", shape=k * nd.exp(eta), rate=k, observed=np.exp(X)),
    "beta": lambda eta, k: nd.Beta("y", a=k * nd.expit(eta), b=k * nd.expit(-eta), observed=0.5 + X / 3),
    "truncated t": lambda eta, k: nd.StudentT("y", df=k, loc=eta, scale=1, lower=-2, observed=X),
}


@pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
@pytest.mark.parametrize("kind", REGRESSIONS)
def test_only_the_spread_of_a_regression_is_kept_apart(kind):
    eta = nd.Normal("a", mean=0, sd=1) + nd.Normal("b", mean=0, sd=1) * X
    post = fit(REGRESSIONS[kind](eta, nd.Gamma("k", shape=20, rate=2)), draws=20, warmup=20)
    assert cq.tail_influence(post, "y", refit=False).own_spread == ["k"]


def test_both_parameters_of_a_plain_gamma_plate_set_its_spread():
    assert set(cq.tail_influence(demo_fit("pumps"), "theta", refit=False).own_spread) == {"alpha", "beta"}
