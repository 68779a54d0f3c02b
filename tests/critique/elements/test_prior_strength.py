"""The rules for a vague prior and for what sets a spread, on either side of their limits."""

import numpy as np
import pytest
from scipy import stats

import graphmod as gm
import nodes as nd
from critique.elements.prior_strength import flat_at_posterior, wider_than_posterior
from critique.elements.roles import chief_spread

SCORES = stats.norm.ppf((np.arange(200) + 0.5) / 200)[None, :, None]


def with_draws(node, draws):
    return gm.Posterior.from_arrays(gm.Model(node), {node: draws}, {})


def test_a_prior_is_wider_from_ten_times_the_posteriors_range():
    x = nd.Normal("x", mean=0, sd=np.array([9.0, 11.0]))
    assert wider_than_posterior(with_draws(x, SCORES * np.ones(2)), x).tolist() == [False, True]


@pytest.mark.parametrize(("score", "flat"), [(1.1, True), (1.25, False)])
def test_a_prior_is_flat_down_to_half_its_height_on_the_log_scale(score, flat):
    """A normal has half its height at a score of 1.18. On its own scale this prior is far lower by then."""
    x = nd.LogNormal("x", mu=0, sd=3, size=1)
    assert flat_at_posterior(with_draws(x, np.exp(3 * score + 0.01 * SCORES)), x).item() == flat


def test_the_scale_of_a_t_is_its_chief_spread():
    y = nd.StudentT("y", df=nd.Exponential("df", rate=0.1), loc=0, scale=nd.HalfNormal("scale", sd=1))
    assert chief_spread(y) == [y.params["scale"]]
