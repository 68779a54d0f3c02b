import numpy as np
import pytest
from scipy import stats

import critique as cq
import graphmod as gm
import nodes as nd


@pytest.fixture(scope="session")
def plate():
    """Make the local critique of effects with a Normal(0, 1) prior and one observation each, from exact draws."""

    def make(observed, sd=1.0, name="theta", labels=None, draws=100, **options):
        observed = np.asarray(observed, dtype=float)
        theta = nd.Normal(name, mean=0, sd=1, size=observed.shape, labels=labels)
        model = gm.Model(nd.Normal("y", mean=theta, sd=sd, observed=observed))
        scores = stats.norm.ppf((np.arange(4 * draws) + 0.5) / (4 * draws))
        scores = np.random.default_rng(0).permutation(scores).reshape(4, draws, *[1] * observed.ndim)
        variance = 1 / (1 + np.asarray(sd) ** -2.0)
        values = variance * observed / np.square(sd) + np.sqrt(variance) * scores
        post = gm.Posterior.from_arrays(model, {theta: values}, {"min_ess": 50})
        return cq.local(post, theta, **options)

    return make
