"""What informs each side of a split, against quadrature and enumeration."""

import numpy as np
import pytest
from scipy import special, stats

import critique as cq
import graphmod as gm
import nodes as nd

pytestmark = pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")

VARIANCES = np.geomspace(0.01, 1000, 4000)
SCATTER = np.array([-3.0, -2, -1, 0, 0, 1, 2, 3])
OTHER_GROUP = np.array([-0.4, 0.1, 0.5])


def fit(y):
    return gm.Model(y).sample(seed=1, chains=8, draws=150, warmup=60, progress=False)


def two_groups(own):
    theta = nd.Normal("theta", mean=0, sd=0.3, size=2)
    var = nd.InverseGamma("var", shape=3, scale=1)
    group = np.repeat([0, 1], [len(own), len(OTHER_GROUP)])
    return fit(nd.Normal("y", mean=theta[group], var=var, observed=np.r_[own, OTHER_GROUP]))


def log_scatter(y):
    """The log likelihood of each variance, with the group's mean integrated out under a flat prior."""
    return -(len(y) - 1) / 2 * np.log(VARIANCES) - len(y) * y.var() / (2 * VARIANCES)


def p_upper(own, nuisance):
    log_mass = stats.invgamma.logpdf(VARIANCES, 3) + np.log(VARIANCES) + log_scatter(OTHER_GROUP)
    log_mass += stats.norm.logpdf(OTHER_GROUP.mean(), 0, np.sqrt(0.09 + VARIANCES / len(OTHER_GROUP)))
    if nuisance == "shared":
        log_mass += log_scatter(own)
    return special.softmax(log_mass) @ stats.norm.sf(own.mean() / np.sqrt(0.09 + VARIANCES / len(own)))


@pytest.mark.parametrize(("nuisance", "other"), [("cut", "shared"), ("shared", "cut")])
def test_a_groups_own_scatter_informs_the_variance_only_if_shared(nuisance, other):
    own = 1 + SCATTER
    result = cq.split(two_groups(own), "theta", nuisance, elements=[0], seed=1)
    error = result.mc_error[0] / 2
    assert abs(result.p_upper[0] - p_upper(own, nuisance)) < 4 * error
    assert abs(result.p_upper[0] - p_upper(own, other)) > 20 * error
    assert result.nuisance == nuisance


@pytest.mark.parametrize(("nuisance", "level"), [("cut", 1.4), ("shared", 1.8)])
def test_a_far_tail_of_a_latent_element(nuisance, level):
    """The refit seldom visits the variances that make this tail, so the posterior's draws must help."""
    own = level + SCATTER / 4
    result = cq.split(two_groups(own), "theta", nuisance, elements=[0], seed=1)
    exact = 2 * p_upper(own, nuisance)
    assert abs(result.p_value[0] - exact) < 4 * result.mc_error[0] < exact


def test_a_root_is_set_against_all_the_data():
    """Even under "cut", the data inform the variance: the likelihood side is a t."""
    y = 2 + SCATTER
    post = fit(nd.Normal("y", mean=nd.Normal("mu", mean=0, sd=0.5), sd=nd.LogFlat("sd"), observed=y))
    result = cq.split(post, "mu", seed=1)
    side = stats.t(7, y.mean(), stats.sem(y))
    assert abs(result.p_value - 2 * stats.norm(0, 0.5).expect(side.cdf)) < 4 * result.mc_error
    assert result.rep["mu"][1:4] == pytest.approx(stats.norm.ppf([0.25, 0.5, 0.75], 0, 0.5), abs=0.06)
    assert result.fix["mu"][1:4] == pytest.approx(side.ppf([0.25, 0.5, 0.75]), abs=0.1)


def mid_upper(prior, values, likelihood):
    """Pr(rep > fix) + Pr(rep = fix) / 2."""
    return (prior.sf(values) + prior.pmf(values) / 2) @ likelihood / likelihood.sum()


WHOLE_NUMBERS = {
    "unbounded": (lambda: nd.Poisson("n", rate=12, size=3), stats.poisson(12), np.arange(400)),
    "bounded": (lambda: nd.Binomial("n", n=30, p=0.4, size=3), stats.binom(30, 0.4), np.arange(31)),
}


@pytest.mark.parametrize("case", WHOLE_NUMBERS)
def test_a_latent_count_against_enumeration(case):
    declare, prior, values = WHOLE_NUMBERS[case]
    seen = [0, 5, 14]
    result = cq.split(fit(nd.Binomial("y", n=declare(), p=0.5, observed=seen)), "n", seed=1)
    for i, y in enumerate(seen):
        likelihood = stats.binom.pmf(y, values, 0.5)
        assert result.p_upper[i] == pytest.approx(mid_upper(prior, values, likelihood), rel=1e-8)
        side = stats.rv_discrete(values=(values, likelihood / likelihood.sum()))
        levels = np.array(result.quantiles)
        slack = 4 * np.sqrt(levels * (1 - levels) / result.draws)
        assert (side.cdf(np.ceil(result.fix["n"][i])) > levels - slack).all()
        assert (side.cdf(np.floor(result.fix["n"][i]) - 1) < levels + slack).all()


@pytest.mark.parametrize("nuisance", ["cut", "shared"])
def test_a_far_tail_of_a_latent_count(nuisance):
    """The other count is Poisson with half the rate, which makes the prior side a negative binomial."""
    n = nd.Poisson("n", rate=nd.Gamma("rate", shape=4, rate=1), size=2)
    result = cq.split(fit(nd.Binomial("y", n=n, p=0.5, observed=[15, 2])), n, nuisance, elements=[0], seed=1)
    values = np.arange(400)
    exact = 2 * mid_upper(stats.nbinom(6, 0.6), values, stats.binom.pmf(15, values, 0.5))
    assert abs(result.p_value[0] - exact) < 4 * result.mc_error[0] < exact


def test_observed_counts_get_mid_p_values_and_holms_steps():
    seen = np.array([4, 12, 0, 12, 9])
    result = cq.split(
        fit(nd.Poisson("y", rate=nd.Gamma("rate", shape=4e8, rate=1e8), observed=seen)), "y", seed=1
    )
    upper = stats.poisson.sf(seen, 4) + stats.poisson.pmf(seen, 4) / 2
    assert result.p_upper == pytest.approx(upper, rel=1e-3)
    # From the smallest p-value up the factors are 5, 4, 3, 2, 1, and none may fall below the one before.
    p = 2 * np.minimum(upper, 1 - upper)
    assert result.p_adjusted == pytest.approx([p[0], 5 * p[1], 3 * p[2], 5 * p[1], 2 * p[4]], rel=1e-3)


def test_a_joint_split_counts_the_uncertainty_of_the_centre():
    """Only that of `a` is unknown, so the difference varies twice as much along `a` as along `b`."""
    a = nd.Normal("a", mean=nd.Normal("centre", mean=0, sd=10), sd=0.5, size=2)
    b = nd.Normal("b", mean=0, sd=0.5, size=2)
    y = np.array([[0.9, 0.2], [0.0, 0.0]])
    post = fit(nd.Normal("y", mean=nd.stack([a, b], axis=1), sd=0.5, observed=y))
    result = cq.split(post, [a, b], elements=[0], draws=8000, seed=1)
    variances = np.array([1 / (1 / 100 + 1 / 0.5) + 0.5, 0.5])
    assert result.p_value[0] == pytest.approx(stats.chi2.sf(np.sum(y[0] ** 2 / variances), 2), abs=0.02)


def test_chains_in_different_modes_are_not_called_converged():
    mu = nd.Normal("mu", mean=0, sd=5)
    y = nd.Normal("y", mean=mu, sd=1, observed=[1.0, -1.0])
    model = gm.Model(y, nd.Normal("square", mean=mu**2, sd=0.01, observed=4))
    post = gm.Posterior.from_arrays(
        model, {mu: np.random.default_rng(0).normal([[2], [-2]], 0.0025, (2, 200))}, {}
    )
    with pytest.warns(gm.ConvergenceWarning, match="2 of the 2 refits"):
        result = cq.split(post, y, seed=1)
    assert not result.converged.any()
    assert "did not converge" in result.reason[0]
