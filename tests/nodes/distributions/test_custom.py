"""A distribution given by its log density."""

import numpy as np
import pytest
from scipy import special, stats
from support.montecarlo import errors

import critique as cq
import graphmod as gm
import nodes as nd

pytestmark = pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
TIMES, COUNTS = np.array([0.4, 1.9, 0.7, 3.1, 1.2]), np.array([3, 0, 5, 2])


def poisson_kernel(x, mean):
    return x * np.log(mean) - special.gammaln(x + 1)


@pytest.mark.parametrize(
    ("keywords", "reference", "points"),
    [
        ({"log_density": lambda x: -((x - 500) ** 2) / 8}, stats.norm(500, 2), [460, 499, 530]),
        ({"log_density": lambda x: 2 * np.log(x) - x, "support": "positive"}, stats.gamma(3), [-1, 0.01, 80]),
        ({"log_density": lambda x: np.log(x - 2), "support": (2, 5)}, stats.beta(2, 1, 2, 3), [2.1, 4.9, 6]),
        (
            {"log_density": poisson_kernel, "support": "count", "mean": 70},
            stats.poisson(70),
            [-1, 20, 70, 190],
        ),
        (
            {"log_density": lambda x: 0 * x, "support": (1, 6), "discrete": True},
            stats.randint(1, 7),
            [1, 4, 6],
        ),
    ],
)
def test_tails_quantiles_and_draws(keywords, reference, points):
    node, levels = nd.Custom("x", **keywords), [1e-8, 0.3, 0.9]
    assert node.log_cdf(points) == pytest.approx(reference.logcdf(points), abs=1e-3)
    assert node.log_sf(points) == pytest.approx(reference.logsf(points), abs=1e-3)
    assert node.quantile(levels) == pytest.approx(reference.ppf(levels), rel=1e-4)
    assert abs(node.draw(400, seed=1).mean() - reference.mean()) < 4 * reference.std() / 20


def test_as_a_likelihood_that_holds_its_own_array():
    exposure, rate = np.arange(1.0, 6.0), nd.Gamma("rate", shape=2, rate=1)
    y = nd.Custom(
        "y",
        log_density=lambda x, r: np.log(r * exposure) - r * exposure * x,
        support="positive",
        r=rate,
        observed=TIMES,
    )
    post = gm.Model(y).sample(seed=1, warmup=50, draws=150)
    assert errors(post["rate"], 7 / (1 + exposure @ TIMES)) < 4
    parent, data = cq.local(post, "rate", max_draws=10), cq.local(post, "y", max_draws=10)
    assert parent.psi == pytest.approx(stats.gamma.cdf(parent.values * (exposure @ TIMES), 6), abs=1e-4)
    assert data.pi == pytest.approx(stats.expon.cdf(np.outer(parent.values, exposure * TIMES)), abs=1e-4)


def test_as_a_prior():
    mean = nd.Custom("mean", log_density=lambda x: np.log(x) - x, support="positive")
    post = gm.Model(nd.Poisson("y", rate=mean, observed=COUNTS)).sample(seed=1, warmup=50, draws=150)
    assert errors(post["mean"], 12 / 5) < 4
    result = cq.local(post, "mean", max_draws=10)
    assert result.pi == pytest.approx(stats.gamma.cdf(result.values, 2), abs=1e-4)


def test_a_missing_normaliser_is_refused_or_supplied():
    keywords = {"log_density": poisson_kernel, "support": "count", "observed": COUNTS}
    mean = nd.Gamma("mean", shape=2, rate=1)
    with pytest.raises(nd.ModelError, match="not normalised.*'mean'.*normalise=True"):
        nd.Custom("y", mean=mean, **keywords)
    post = gm.Model(nd.Custom("y", mean=mean, normalise=True, **keywords)).sample(seed=1, warmup=30, draws=60)
    assert errors(post["mean"], 12 / 5) < 4


def test_an_improper_density_has_no_pi():
    mean = nd.Custom("mean", log_density=lambda x: -np.log(x) / 2, support="positive")
    post = gm.Model(nd.Poisson("y", rate=mean, observed=COUNTS)).sample(seed=1, warmup=50, draws=150)
    assert errors(post["mean"], 10.5 / 4) < 4
    assert cq.local(post, "mean", max_draws=10).pattern == "improper prior"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "must be a function"),
        ({"log_density": lambda x, a: -x}, "failed on trial values"),
        ({"log_density": lambda x: -(x**2).sum()}, "Leave out the sum"),
        ({"log_density": lambda x: -x, "support": "postive"}, "support must be one of"),
        ({"log_density": lambda x: -x, "support": (1, 0)}, "Swap"),
        ({"log_density": lambda x: np.log(1 - x**2), "observed": [0, 2]}, "element 1 is 2"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(nd.ModelError, match=message):
        nd.Custom("x", **keywords)
