"""A prior that is written as a factor is checked like the same prior written as a node."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import critique as cq
import graphmod as gm
import nodes as nd

QUICK = {"seed": 1, "chains": 8, "min_ess": 400, "warmup": 60, "progress": False}
EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])


def single(role):
    """A prior at 0 against data at 4."""
    mu = nd.Flat("mu") if role else nd.Normal("mu", mean=0, sd=0.5)
    y = nd.Normal("y", mean=mu, sd=1, observed=[4.2, 3.6, 4.9, 3.5])
    return gm.Model(y, [nd.Factor("belief", -2 * mu**2, role=role)] if role else [])


def positive(role):
    """A gamma prior, of which the node holds a part."""
    rate = nd.Exponential("rate", rate=2) if role else nd.Gamma("rate", shape=3, rate=2)
    y = nd.Poisson("y", rate=rate, observed=[4, 7, 3])
    return gm.Model(y, [nd.Factor("belief", 2 * nd.log(rate), role=role)] if role else [])


def counted(role):
    n = nd.Poisson("n", rate=4 if role else 8)
    y = nd.Binomial("y", n=n, p=0.5, observed=[3, 5])
    return gm.Model(y, [nd.Factor("belief", n * np.log(2), role=role)] if role else [])


def hierarchy(role):
    mu = nd.Normal("mu", mean=0, sd=10)
    tau = nd.Gamma("tau", shape=6, rate=1)
    theta = nd.Flat("theta", size=8) if role else nd.Normal("theta", mean=mu, sd=tau, size=8)
    y = nd.Normal("y", mean=theta, sd=8, observed=EFFECTS)
    density = -0.5 * nd.sum((theta - mu) ** 2) / tau**2 - 8 * nd.log(tau)
    return gm.Model(y, [nd.Factor("pooling", density, role=role)] if role else [])


def tied(role):
    cov = np.array([[1.0, 0.7, 0.2], [0.7, 2.0, 0.0], [0.2, 0.0, 1.0]])
    b = nd.Flat("b", size=3) if role else nd.MvNormal("b", mean=0, cov=cov)
    y = nd.Normal("y", mean=b, sd=1, observed=[2.0, -1.0, 0.5])
    return gm.Model(y, [nd.Factor("belief", -0.5 * b @ nd.solve(cov, b), role=role)] if role else [])


def ridge(role):
    """A penalty that is too strong, so that the residuals follow the covariate."""
    rng = np.random.default_rng(1)
    x = rng.normal(size=(40, 2))
    b = nd.Flat("b", size=2) if role else nd.Normal("b", mean=0, sd=0.1, size=2)
    y = nd.Normal("y", mean=x @ b, sd=nd.HalfNormal("sd", sd=1), observed=rng.normal(2 * x[:, 0], 0.3))
    return gm.Model(y, [nd.Factor("penalty", -50 * nd.sum(b**2), role=role)] if role else [])


def twins(build, role="prior"):
    """The same draws under both ways of writing the model."""
    post = build(None).sample(**QUICK)
    return post, gm.Posterior(build(role), {node.name: post[node] for node in post.model.unknown})


def sides(post, name):
    found = cq.local(post, name, max_draws=40, seed=1)
    return found.pi_score, found.psi_score


@pytest.mark.parametrize("build", [single, positive, counted, hierarchy, tied])
def test_pi_and_psi_are_those_of_the_node(build):
    as_node, as_factor = twins(build)
    for node in as_node.model.unknown:
        assert_allclose(sides(as_factor, node.name), sides(as_node, node.name), atol=0.02, err_msg=node.name)


def test_as_a_likelihood_it_hides_the_conflict():
    as_node, as_factor = twins(single, "likelihood")
    assert np.median(sides(as_node, "mu")[1]) < -3
    assert abs(np.median(sides(as_factor, "mu")[1])) < 1
    assert np.isnan(sides(as_factor, "mu")[0]).all()


@pytest.mark.parametrize("build", [single, ridge, hierarchy])
def test_the_audit_is_that_of_the_node(build):
    as_node, as_factor = (cq.audit(post, refit=False) for post in twins(build))
    assert as_factor.statuses == as_node.statuses
    assert as_node.ok == (build is hierarchy)
    p_values = [
        each.table.dropna(subset="p_value").groupby("node").p_value.min() for each in (as_node, as_factor)
    ]
    assert_allclose(*(np.log(each.drop("theta", errors="ignore")) for each in p_values), rtol=0.05, atol=0.05)


def test_the_sampler_draws_from_the_same_posterior():
    draws = single("prior").sample(**QUICK)["mu"]
    assert_allclose([draws.mean(), draws.std()], [4 * 4.05 / 8, 8**-0.5], atol=0.05)


def test_an_intercept_is_shifted_against_effects_whose_prior_has_a_factor():
    """Both are told apart by their priors alone, so the posterior of the intercept is known."""
    level = nd.Normal("level", mean=0, sd=1)
    effects = nd.Normal("effects", mean=0, sd=1, size=4)
    y = nd.Normal("y", mean=level + effects, sd=0.001, observed=[1.0, 2.0, 3.0, 2.0])
    model = gm.Model(y, nd.Factor("belief", -0.5 * effects**2, role="prior"))
    assert "shift against effects" in model.kernels()
    draws = model.sample(**QUICK)["level"]
    assert_allclose([draws.mean(), draws.std()], [2 * 8 / 9, 1 / 3], atol=0.05)


def test_its_curves_and_its_tails_are_those_of_the_node():
    as_node, as_factor = twins(positive)
    curves = cq.local(as_factor, "rate", max_draws=20).densities()
    expected = stats.gamma.pdf(curves.values, 3, scale=0.5)
    assert_allclose(curves.average["prior"], expected, atol=0.005)
    shifts = [cq.tail_influence(post, "rate", refit=False).largest.shift for post in (as_node, as_factor)]
    assert shifts[0] > 0.1
    assert shifts[1] == pytest.approx(shifts[0], abs=0.01)


def test_a_factor_with_no_finite_total_is_an_improper_prior():
    sd = nd.Flat("sd", lower=0)
    y = nd.Normal("y", mean=0, sd=sd, observed=[1.0, -2.0, 0.4, 1.7, -0.3])
    post = gm.Model(y, nd.Factor("scale free", -nd.log(sd), role="prior")).sample(**QUICK)
    assert "improper" in cq.local(post, "sd", max_draws=20).table.reason.item()


def test_a_prior_is_no_data():
    x = nd.Normal("x", mean=0, sd=1)
    audit = cq.audit(gm.Model(nd.Factor("belief", -(x**4), role="prior")).sample(**QUICK))
    assert audit.statuses == {"x": "unchecked"}


def test_what_needs_simulation_or_two_sides_says_why_not():
    post = twins(hierarchy)[1]
    y = post.model["y"]
    for check in (
        post.model.simulate,
        lambda: cq.calibrate(post, y[0]),
        lambda: cq.surprise(post, y[0], "mixed"),
    ):
        with pytest.raises(nd.ModelError, match="cannot be simulated: the factor 'pooling'"):
            check()
    assert all("the factor pooling is a prior" in reason for reason in cq.split(post, "theta").reason)


def test_a_posterior_predictive_check_needs_no_prior():
    found = [
        cq.surprise(post, post.model["y"][1], "posterior", draws=800, seed=1) for post in twins(positive)
    ]
    assert found[1].p_value == pytest.approx(
        found[0].p_value, abs=4 * np.hypot(*(each.mc_error for each in found))
    )


@pytest.mark.parametrize("completed", [True, False])
def test_data_that_a_factor_completes_are_not_tested_as_a_sample(completed):
    days = np.random.default_rng(1).exponential(3, 300)
    rate = nd.Gamma("rate", shape=1, rate=1)
    ended = nd.Exponential("ended", rate=rate, observed=days[days < 3])
    running = nd.Factor("running", -(days >= 3).sum() * 3 * rate, role="likelihood")
    audit = cq.audit(gm.Model(ended, [running] if completed else []).sample(**QUICK), refit=False)
    assert audit.ok == completed
    assert audit.table.message.str.contains("the factor running reads the same parameters").any() == completed
    assert audit.statuses.get("running") == ("unchecked" if completed else None)
