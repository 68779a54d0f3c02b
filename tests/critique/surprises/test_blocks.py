"""Tails of a statistic, and blocks of chains joined into one result, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import critique as cq
import graphmod as gm
import nodes as nd
from critique.shared import workers
from critique.surprises.blocks import BlockOutcome
from critique.surprises.replicas import Replicas
from critique.surprises.result import Surprise

PRIOR_LAW = stats.norm(1, 1.25**0.5)
"""That of the mean of the four data."""


@pytest.fixture(scope="module")
def normal():
    y = nd.Normal("y", mean=nd.Normal("mu", mean=1, sd=1), sd=1, observed=[1.0, 2.0, 3.0, 4.0])
    return gm.Model(y).sample(seed=1), y


@pytest.fixture
def four_blocks(monkeypatch):
    """As a large model would have."""
    monkeypatch.setattr(workers, "chunks", lambda count, model: np.array_split(np.arange(count), 4))


@pytest.mark.parametrize(
    ("centre", "exact"), [(None, 2 * PRIOR_LAW.sf(2.5)), (1.5, PRIOR_LAW.sf(2.5) + PRIOR_LAW.cdf(0.5))]
)
def test_two_sided(normal, centre, exact):
    post, y = normal
    result = cq.surprise(post, nd.mean(y), "prior", "two-sided", centre, draws=8000, seed=1)
    assert abs(result.p_value - exact) < 4 * result.mc_error < 0.03


def test_the_lower_tail_of_a_count_includes_the_count():
    y = nd.Poisson("y", rate=nd.Gamma("rate", shape=4, rate=1), observed=1)
    result = cq.surprise(gm.Model(y).sample(seed=1), y, "prior", "lower", draws=8000, seed=1)
    assert abs(result.p_value - stats.nbinom.cdf(1, 4, 0.5)) < 4 * result.mc_error < 0.03


@pytest.mark.parametrize("derived", [True, False])
def test_blocks_give_one_result(normal, four_blocks, derived):
    post, y = normal
    statistic = nd.mean(y) if derived else nd.apply(np.positive, nd.mean(y))
    result = cq.surprise(post, statistic, "posterior", draws=20_000, seed=1)
    z = (2.5 - 2.2) / 0.45**0.5
    assert len(np.unique(result.replicated)) == 20_000
    assert abs(result.p_value - stats.norm.sf(z)) < 4 * result.mc_error
    assert result.rps == pytest.approx(np.exp(-z * z / 2), abs=0.05)
    if not derived:
        assert result.mc_error == pytest.approx(
            np.sqrt(stats.norm.sf(z) * stats.norm.cdf(z) / 20_000), rel=0.2
        )


@pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
def test_each_block_continues_its_own_draws(four_blocks):
    """No chain leaves its mode, and half of the fit is in each. The statistic tells them apart."""
    mu = nd.Normal("mu", mean=0, sd=5)
    y = nd.Normal("y", mean=mu, sd=0.1, observed=0.0)
    model = gm.Model(y, nd.Normal("square", mean=mu**2, sd=0.001, observed=4))
    post = gm.Posterior.from_arrays(model, {mu: np.repeat([[2.0], [-2.0]], 200, axis=1)}, {})
    result = cq.surprise(post, y, "posterior", draws=8000, seed=1)
    assert np.mean(result.replicated > 0) == pytest.approx(0.5, abs=0.02)


def test_one_block_that_has_not_settled_leaves_no_p_value():
    values = np.random.default_rng(0).standard_normal(400)
    replicas = Replicas(None, None, np.zeros(400), values, np.full((3, 20), 0.5), [])

    def p_value(*settled):
        blocks = [BlockOutcome(replicas, each, [], "") for each in settled]
        return Surprise("prior", "upper", blocks, {}, ["y"], True).p_value

    assert p_value(True, True) == pytest.approx(0.5, abs=0.002)
    assert np.isnan(p_value(True, False))


@pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
def test_chains_in_different_modes_leave_no_p_value():
    mu = nd.Normal("mu", mean=0, sd=5)
    y = nd.Normal("y", mean=mu, sd=1, observed=1.0)
    model = gm.Model(y, nd.Normal("square", mean=mu**2, sd=0.001, observed=4))
    post = gm.Posterior.from_arrays(model, {mu: np.repeat([[2.0], [-2.0]], 200, axis=1)}, {})
    result = cq.surprise(post, y, "posterior", draws=400, seed=1)
    assert np.isnan(result.p_value)
    assert "did not converge" in result.reason
