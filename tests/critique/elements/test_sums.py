"""The lifted likelihood of a latent count against enumeration."""

import numpy as np
import pytest
from scipy import stats

import critique as cq
import graphmod as gm
import nodes as nd

pytestmark = pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")

CASES = {
    "unbounded": (lambda: nd.Poisson("n", rate=12, size=2), np.arange(2000), [0, 1, 12, 150]),
    "bounded": (lambda: nd.Binomial("n", n=30, p=0.4, size=2), np.arange(31), [0, 1, 12, 30]),
}
SEEN = np.array([2.0, 27.0])
SD = np.array([1.5, 20.0])


@pytest.mark.parametrize("case", CASES)
def test_both_tails_their_middle_and_the_quartiles(case):
    """The draws include the ends of the support, and a value far from the likelihood's peak."""
    declare, values, draws = CASES[case]
    n = declare()
    model = gm.Model(nd.Normal("y", mean=n, sd=SD, observed=SEEN))
    at = np.column_stack([np.minimum(draws, 20), draws])
    post = gm.Posterior.from_arrays(model, {n: at[None]}, {})
    result = cq.local(post, n, seed=1)
    (lifted,) = result.likelihoods
    found = lifted.position(post.state(np.arange(len(draws))))
    for i in range(2):
        mass = stats.norm.pdf(SEEN[i], values, SD[i])
        mass /= mass.sum()
        at_most = np.cumsum(mass)[at[:, i]]
        at_least = np.cumsum(mass[::-1])[::-1][at[:, i]]
        assert np.exp(result.log_psi[:, :, i]) == pytest.approx(
            np.array([at_most, at_least]), rel=1e-9, abs=0
        )
        assert stats.norm.cdf(result.psi_score[:, i]) == pytest.approx(at_most - mass[at[:, i]] / 2)
        mean = mass @ values
        sd = np.sqrt(mass @ (values - mean) ** 2 + 1 / 12)
        assert found.lower_quartile[i] == pytest.approx(stats.norm.ppf(0.25, mean, sd), abs=1e-3)
        assert found.upper_quartile[i] == pytest.approx(stats.norm.ppf(0.75, mean, sd), abs=1e-3)
