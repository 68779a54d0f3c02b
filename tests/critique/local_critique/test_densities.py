import numpy as np
import pytest
from scipy import stats

import critique as cq
import graphmod as gm
import nodes as nd


def fitted(*nodes):
    return gm.Model(*nodes).sample(seed=1, min_ess=2000)


def close(curves, exact):
    """Whether each curve is the exact one, to within the accuracy of the quadrature behind it."""
    return np.allclose(curves, exact, rtol=1e-3, atol=1e-9)


def test_the_three_curves_of_a_normal_mean(plate):
    curves = plate([0.0, 4.0], draws=2500).densities(1)
    assert close(curves.prior, stats.norm.pdf(curves.grid))
    assert close(curves.likelihood, stats.norm.pdf(curves.grid, 4))
    assert not close(curves.likelihood, stats.norm.pdf(curves.grid, 4.01))
    exact = np.diff(stats.norm.cdf(curves.edges, 2, 0.5**0.5))
    np.testing.assert_allclose(curves.posterior * np.diff(curves.edges), exact, atol=2e-4)
    assert min(curves.in_view.values()) > 0.99
    assert curves.table.posterior.max() == curves.posterior.max() and "theta[1]" in repr(curves)


@pytest.fixture(scope="module")
def rate():
    theta = nd.Gamma("theta", shape=2, rate=3)
    return fitted(nd.Poisson("y", rate=theta * 4, observed=5))


@pytest.mark.parametrize(
    ("scale", "prior", "likelihood"),
    [
        (None, stats.gamma(2, scale=1 / 3), stats.gamma(6, scale=1 / 4)),
        ("log", stats.loggamma(2, -np.log(3)), stats.loggamma(5, -np.log(4))),
        ("reciprocal", stats.invgamma(2, scale=3), stats.invgamma(4, scale=4)),
        (np.sqrt, stats.gengamma(2, 2, scale=3**-0.5), stats.gengamma(5.5, 2, scale=0.5)),
    ],
)
def test_curves_are_densities_on_the_scale_of_psi(rate, scale, prior, likelihood):
    curves = cq.local(rate, "theta", scale=scale, max_draws=50).densities()
    assert (np.diff(curves.grid) >= 0).all()
    assert close(curves.prior, prior.pdf(curves.grid)) and close(
        curves.likelihood, likelihood.pdf(curves.grid)
    )


def test_a_random_parent_gives_a_curve_for_each_draw():
    mu = nd.Normal("mu", mean=0, sd=2)
    theta = nd.Normal("theta", mean=mu, sd=1)
    post = fitted(nd.Normal("y", mean=theta, sd=1, observed=3.0))
    curves = cq.local(post, theta, max_draws=50).densities()
    means = post[mu].ravel()[post.spaced(len(curves.prior))]
    assert close(curves.prior, stats.norm.pdf(curves.grid, means[:, None]))
    assert close(curves.average["prior"], stats.norm.pdf(curves.grid, means[:, None]).mean(axis=0))


def test_the_likelihood_runs_past_a_hard_bound():
    q = nd.Uniform("q", lower=0, upper=1)
    curves = cq.local(fitted(nd.Normal("y", mean=q, sd=0.5, observed=-0.4)), q, max_draws=50).densities()
    assert close(curves.likelihood, stats.norm.pdf(curves.grid, -0.4, 0.5)) and curves.grid[0] < -1.5
    assert close(curves.prior, stats.uniform.pdf(curves.grid)) and curves.edges[0] >= 0


@pytest.mark.parametrize("prior", [nd.Flat("mu"), nd.Normal("mu", mean=0, sd=1000)])
def test_a_vague_or_improper_prior_does_not_set_the_range(prior):
    curves = cq.local(fitted(nd.Normal("y", mean=prior, sd=1, observed=2.0)), "mu", max_draws=50).densities()
    assert -3 < curves.grid[0] < -1 and 5 < curves.grid[-1] < 7
    remark = curves.plot().axes[0].texts[0].get_text()
    if prior.family.proper:
        assert curves.in_view["prior"] == pytest.approx(np.ptp(stats.norm.cdf(curves.grid, 0, 1000)))
        assert "of the local prior is in view" in remark
    else:
        assert np.isnan(curves.prior).all() and "improper" in remark


def test_a_discrete_node_has_probabilities():
    n = nd.Poisson("n", rate=8)
    curves = cq.local(fitted(nd.Binomial("y", n=n, p=0.5, observed=9)), n, max_draws=50).densities()
    assert close(curves.prior, stats.poisson.pmf(curves.grid, 8))
    assert close(curves.likelihood, stats.nbinom.pmf(curves.grid - 9, 10, 0.5))
    assert curves.posterior.sum() == pytest.approx(1, abs=1e-3)


def test_data_are_a_line_in_their_prior(rate):
    curves = cq.local(rate, "y", max_draws=50).densities()
    assert curves.observed == 5 and not len(curves.posterior) and np.isnan(curves.likelihood).all()
    assert curves.in_view["prior"] == pytest.approx(curves.average["prior"].sum())


def test_a_plate_needs_an_element_for_numbers_but_not_for_a_picture(plate):
    result = plate([0.0, 4.0])
    with pytest.raises(nd.ModelError, match="one element of 'theta'"):
        result.densities()
    assert len(result.plot_densities().axes) == 2


def test_a_users_density_is_normalised():
    q = nd.Custom("q", log_density=lambda x: -(x**4))
    model = gm.Model(nd.Normal("y", mean=q, sd=1, observed=1.0))
    post = gm.Posterior.from_arrays(model, {q: np.random.default_rng(1).normal(0.3, 0.5, (4, 500))}, {})
    curves = cq.local(post, q, max_draws=20).densities()
    assert close(curves.prior, stats.gennorm.pdf(curves.grid, 4))
