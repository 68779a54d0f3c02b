"""The form in which a non-centred effect is checked."""

import numpy as np
import pytest
from scipy import stats

import critique as cq
import graphmod as gm
import nodes as nd


@pytest.mark.parametrize("recentre", [True, False])
def test_the_likelihood_of_a_mean_comes_from_the_effects_only_if_recentred(recentre):
    mu = nd.Normal("mu", mean=0, sd=1)
    effect = nd.Deterministic(
        "effect", mu + nd.HalfNormal("tau", sd=1) * nd.Normal("z", mean=0, sd=1, size=4)
    )
    y = np.array([1.0, 2.0, 0.0, 3.0])
    post = gm.Model(nd.Normal("y", mean=effect, sd=1, observed=y)).sample(seed=1)
    result = cq.local(post, mu, recentre=recentre)
    mean = post["mu"].ravel()
    effects = post["effect"].reshape(-1, 4).mean(axis=1)
    score = 2 * (mean - effects) / post["tau"].ravel() if recentre else 2 * (effects - y.mean())
    assert result.psi == pytest.approx(stats.norm.cdf(score)[result.positions])
