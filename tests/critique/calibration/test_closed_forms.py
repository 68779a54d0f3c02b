"""The figures of `calibrate` and `checkability` for one normal mean, where all of them are known."""

import numpy as np
import pytest
from scipy import stats

import critique as cq
import graphmod as gm
import nodes as nd
from critique.calibration.summaries import upper_tail

pytestmark = pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")


def one_datum(datum):
    mu = nd.Normal("mu", mean=0, sd=1)
    return gm.Model(nd.Normal("y", mean=mu, sd=1, observed=datum)).sample(seed=1, min_ess=4000)


def test_the_summary_the_threshold_and_the_error():
    """Each posterior is N(y / 2, 1 / 2), so all five quantiles move by y / 2, which is N(0, 1 / 2)."""
    result = cq.calibrate(one_datum(1.0), "mu", replicates=2000, draws=200, warmup=0, seed=1)
    assert result.summary == pytest.approx(
        stats.norm.ppf([0.05, 0.25, 0.5, 0.75, 0.95], 0.5, 0.5**0.5), abs=0.1
    )
    assert result.threshold == pytest.approx(stats.norm.ppf(0.975) * 2.5**0.5, rel=0.08)
    exact = 2 * stats.norm.sf(0.5**0.5)
    assert abs(result.p_value - exact) < 4 * result.mc_error
    assert result.mc_error == pytest.approx(stats.binom.std(2000, exact) / 2000, rel=0.02)


def test_the_observed_value_and_its_ties_count_among_the_extreme():
    assert upper_tail(np.array([2.0, 9.0]), np.tile([1.0, 2.0, 2.0, 3.0], (2, 1))).tolist() == [4 / 5, 1 / 5]


def test_a_pdm_counts_against_the_model_only_when_it_is_large():
    y = nd.Normal("y", mean=nd.Normal("mu", mean=0, sd=0.01), sd=1, observed=np.linspace(-0.5, 0.5, 10))
    post = gm.Model(y).sample(seed=1)
    result = cq.calibrate(post, cq.pdm(post, y, "squares"), replicates=200, draws=50, warmup=0, seed=1)
    assert result.p_value == pytest.approx(stats.chi2.sf(y.observed @ y.observed, 10), abs=0.02)


def test_a_held_node_follows_its_whole_posterior():
    """With mu from N(2, 1 / 2), a replicate datum is N(2, 3 / 2)."""
    result = cq.calibrate(one_datum(4.0), "y", replicates=2000, draws=8, warmup=0, hold="mu", seed=1)
    assert stats.kstest(result.replicate_means, stats.norm(2, 1.5**0.5).cdf).pvalue > 1e-3


def test_a_refit_knows_which_of_its_own_data_are_censored():
    """Then its posterior is Gamma(5 + events, 5 + time at risk)."""
    rate = nd.Gamma("rate", shape=5, rate=5)
    times = np.array([0.2, 0.5, 0.5, 0.5, 0.5])
    y = nd.Exponential("y", rate=rate, observed=times, right_censored=times == 0.5)
    exact = (5 + nd.sum(nd.where(y < 0.5, 1, 0))) / (5 + nd.sum(y))
    result = cq.calibrate(
        gm.Model(y).sample(seed=1), rate / exact, replicates=100, draws=200, warmup=20, seed=1
    )
    assert result.replicate_means == pytest.approx(1, abs=0.2)
    assert result.replicate_means.std() < 0.05


def test_information_from_short_refits_its_error_and_its_pooled_value():
    """I(d) is 1 + 1 / sd². The elements are independent, so their scatter is the Monte Carlo error."""
    sd = np.repeat([1, 0.25], 150)
    mu = nd.Normal("mu", mean=0, sd=1, size=300)
    model = gm.Model(nd.Normal("y", mean=mu, sd=sd, observed=np.zeros(300)))
    result = cq.checkability(model, {"mu": mu}, 400, draws=8, warmup=0, seed=1)
    found = result.information["mu"].reshape(2, -1)
    assert found.mean(axis=1) == pytest.approx([2, 17], rel=0.02)
    assert result.mc_error["mu"].reshape(2, -1).mean(axis=1) == pytest.approx(found.std(axis=1), rel=0.2)
    assert result.pooled["mu"] == pytest.approx(1 / np.mean([1 / 2, 1 / 17]), rel=0.02)


def test_the_error_of_information_where_the_posterior_variance_follows_the_data():
    """A count of y gives the variance (1 + y) / 4, which averages half the prior's."""
    rate = nd.Gamma("rate", shape=1, rate=1, size=600)
    model = gm.Model(nd.Poisson("y", rate=rate, observed=np.zeros(600)))
    result = cq.checkability(model, {"rate": rate}, 1000, draws=20, warmup=0, seed=1)
    found = result.information["rate"]
    assert found.mean() == pytest.approx(2, rel=0.01)
    assert np.sqrt(np.mean(result.mc_error["rate"] ** 2)) == pytest.approx(found.std(), rel=0.1)
