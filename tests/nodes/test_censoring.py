"""Data known only to lie in intervals: their likelihood, their replicates, and what is refused."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from support.montecarlo import errors

import critique as cq
import graphmod as gm
import nodes as nd
from critique.elements.local_prior import pivots_at
from critique.shared.simulation import simulate
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term

pytestmark = pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
nan, inf = np.nan, np.inf
READINGS = np.random.default_rng(9).normal(0.2, 0.4, 40).round()


def log_likelihood(node):
    with np.errstate(all="ignore"):
        return State(1, {node: node.observed[..., None]})[Term.of(node).log_density][..., 0]


def coarse(**keywords):
    mean = nd.Normal("mean", mean=0, sd=1)
    return gm.Model(nd.Normal("y", mean=mean, sd=nd.LogNormal("sd", mu=-1, sd=0.5), **keywords))


@pytest.mark.parametrize("sampler", ["gibbs", "emcee", "nuts"])
def test_rounded_data_against_quadrature(sampler):
    if sampler == "nuts":
        pytest.importorskip("numpyro")
    top = READINGS == 1
    model = coarse(observed=READINGS, rounded_to=1, right_censored=top)
    post = model.sample(seed=1, sampler=sampler, min_ess=400)
    mean, sd = np.meshgrid(np.linspace(-0.6, 1, 150), np.linspace(0.05, 1.5, 150))
    law = stats.norm(mean[..., None], sd[..., None])
    prior = stats.norm.logpdf(mean) + stats.lognorm.logpdf(sd, 0.5, scale=np.exp(-1))

    def gap(terms):
        weight = special.softmax(terms.sum(axis=-1) + prior)
        return max(errors(post["mean"], (weight * mean).sum()), errors(post["sd"], (weight * sd).sum()))

    masses = law.cdf(np.where(top, inf, READINGS + 0.5)) - law.cdf(READINGS - 0.5)
    assert gap(np.log(masses + 1e-300)) < 4 < gap(law.logpdf(READINGS))


def test_inspection_times_against_quadrature():
    low, high = np.array([[0, 1, 0.5, 2.5, 1.2, nan], [1, 3, 2, inf, 1.2, nan]])
    rate = nd.Gamma("rate", shape=2, rate=2)
    post = gm.Model(nd.Exponential("y", rate=rate, interval=(low, high))).sample(seed=1)
    grid = np.linspace(0.005, 6, 2000)[:, None]
    masses = (np.exp(-grid * low[:4]) - np.exp(-grid * high[:4])).prod(axis=1, keepdims=True)
    weight = masses * grid * np.exp(-1.2 * grid) * stats.gamma.pdf(grid, 2, scale=0.5)
    assert errors(post["rate"], np.average(grid, weights=weight)) < 4
    assert errors(post["rate"], np.average(grid, weights=weight / masses)) > 4


@pytest.mark.parametrize(
    ("value", "step"), [(0, 1), (40, 1), (-300, 0.1), (1, 2**-20), (1, 2**-40), (0, 1e-18)]
)
def test_the_mass_keeps_its_digits(value, step):
    with mpmath.workdps(60):
        near = -abs(mpmath.mpf(value))
        exact = float(mpmath.log(mpmath.ncdf(near + step / 2) - mpmath.ncdf(near - step / 2)))
    found = log_likelihood(nd.Normal("y", mean=0, sd=1, observed=value, rounded_to=step))
    assert found == pytest.approx(exact, abs=1e-8, rel=1e-12)


def test_intervals_are_cut_at_the_support_and_at_bounds():
    y = nd.LogNormal("y", mu=0, sd=1, upper=1.8, observed=[0, 1, 2], rounded_to=1)
    masses = np.diff(stats.lognorm.cdf([0, 0.5, 1.5, 1.8], 1))
    assert_allclose(np.exp(log_likelihood(y)), masses / masses.sum())


def test_counts_in_intervals_include_both_ends_and_halves_go_up():
    law = stats.poisson(8)
    heaped = nd.Poisson("y", rate=8, observed=[0, 10, 7], rounded_to=[10, 10, 1])
    listed = nd.Poisson("y", rate=8, interval=([0, 4.5, 7], [4, 14, 7]))
    for y in (heaped, listed):
        assert_allclose(np.exp(log_likelihood(y)), [law.cdf(4), law.cdf(14) - law.cdf(4), law.pmf(7)])


def test_observed_gives_the_data_that_have_no_interval():
    ends = [nan, 1, nan, -inf, 2], [nan, 2, nan, inf, inf]
    y = nd.Normal("y", mean=0, sd=1, observed=[0.3, nan, nan, nan, 2], interval=ends)
    assert_array_equal(y.observed, [0.3, 1.5, nan, nan, 2])
    assert_array_equal(y.censoring, [0, 2, 0, 0, 1])


DESIGNS = {
    "rounded": {"observed": [1, 2, 2, nan], "rounded_to": 1},
    "midpoints": {"observed": [2.5, 7.5, 2.5, 12.5], "rounded_to": 5},
    "top-coded": {"observed": [1, 2, 4, 4], "rounded_to": 1, "right_censored": [0, 0, 1, 1]},
    "bins": {"interval": ([0, 2, 2, 6], [1, 4, 4, inf])},
    "closed bins": {"interval": ([1, 3, 3, 3], [2, 5, 5, 5])},
    "inspections": {"interval": ([0, 1, 2, 3], [2, 4, 4, inf])},
    "current status": {"interval": ([-inf, -inf, 2, 3], [1, 4, inf, inf])},
    "some exact": {"interval": ([1, 1, 2, 4], [1, 3, 2, inf])},
}


@pytest.mark.parametrize("family", ["Gamma", "Poisson"])
@pytest.mark.parametrize("design", DESIGNS)
def test_replicates_have_uniform_pivots(design, family):
    keywords = DESIGNS[design] | ({"shape": 3, "rate": 1} if family == "Gamma" else {"rate": 3})
    if family == "Poisson" and design == "midpoints":
        keywords["observed"] = [2, 7, 2, 12]
    y = getattr(nd, family)("y", **keywords)
    rng = np.random.default_rng(1)
    state = simulate(gm.Model(y), rng, 3000, {})
    term = Term.of(y)
    with np.errstate(all="ignore"):
        assert np.isfinite(state[term.log_density]).all()
    assert all(stats.kstest(u, "uniform").pvalue > 1e-4 for u in np.exp(pivots_at(term, state, rng)[0]))
    if family == "Gamma":
        assert stats.kstest(state[y][1], stats.gamma(3).cdf).pvalue < 1e-4


def test_replicates_lie_on_the_grid_of_the_data():
    model = coarse(observed=[0.3, -0.1, nan], rounded_to=0.1)
    post = model.sample(seed=1, draws=50, warmup=20)
    for values in (post.evaluate(model["y"].replicate(), seed=1), model.simulate(seed=1, draws=99)["y"]):
        assert_array_equal(values[..., :2], values[..., :2].round(1))
    assert (post["y"][..., 2] != post["y"][..., 2].round(1)).all()


def test_rounding_is_no_longer_taken_for_a_fault():
    data = np.random.default_rng(9).normal(0.2, 0.5, 300).round()
    posts = [coarse(observed=data, rounded_to=step).sample(seed=1, min_ess=400) for step in (1, None)]
    declared, ignored = (cq.pdm(post, "y", seed=1, max_draws=200).p_min for post in posts)
    assert ignored < 1e-3 < 0.05 < declared


def test_a_rounded_datum_is_split_as_a_discrete_one():
    y = nd.Normal("y", mean=nd.Normal("mean", mean=0, sd=1), sd=1, observed=[0, 3], rounded_to=[1e-3, 2])
    found = cq.split(gm.Model(y).sample(seed=1), "y", elements=[1], seed=1).p_value[1]
    assert found == pytest.approx(stats.norm(0, 1.5**0.5).sf([2, 4]).sum(), rel=0.15)


@pytest.mark.parametrize(
    "other",
    [
        {"observed": READINGS},
        {"observed": READINGS, "rounded_to": 0.5},
        {"interval": (READINGS - 0.5 - np.eye(40)[3], READINGS + 0.5 + np.eye(40)[3])},
    ],
)
def test_a_saved_fit_needs_its_own_intervals(other, tmp_path):
    coarse(observed=READINGS, rounded_to=1).sample(seed=1, draws=10, warmup=5).save(tmp_path / "fit.nc")
    assert gm.Posterior.load(tmp_path / "fit.nc", coarse(observed=READINGS, rounded_to=1)).draws == 10
    with pytest.raises(nd.ModelError, match="differ"):
        gm.Posterior.load(tmp_path / "fit.nc", coarse(**other))


def test_the_graph_says_how_the_data_are_known():
    def words(**keywords):
        return {text.get_text() for text in coarse(**keywords).plot().axes[0].texts}

    assert {"rounded to 0.5", "1 censored"} <= words(observed=[1, 2], rounded_to=0.5, left_censored=[1, 0])
    assert "2 in intervals" in words(interval=([0, 1, 3], [1, 2, 3]))


def test_a_custom_density_may_call_a_parameter_interval():
    x = nd.Custom("x", log_density=lambda x, interval: -abs(x) / interval, interval=2.0)
    assert list(x.params) == ["interval"]
