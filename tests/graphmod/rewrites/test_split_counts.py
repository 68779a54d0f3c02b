"""Equation 34 of Scheel, Green and Rougier, however its rate is written."""

import numpy as np
import pytest
from scipy import stats
from support.calibration import methods
from support.montecarlo import errors

import critique as cq
import graphmod as gm
import nodes as nd

RNG = np.random.default_rng(0)
N, Z, K = RNG.uniform(0.5, 2, 7), RNG.uniform(0, 3, 7), RNG.random((7, 3))
CASES, COLUMN = np.array([3, 0, 7, 2, 0, 5, 9]), np.arange(5)
RATES = {
    "stack": lambda b0, b1, b2, g: nd.stack(
        [*(b2 * N * K[:, j] * g[j] for j in range(3)), b0 * N, b1 * N * Z], axis=1
    ),
    "concatenate": lambda b0, b1, b2, g: nd.concatenate(
        [b2 * N[:, None] * K * g, (b0 * N)[:, None], (b1 * N * Z)[:, None]], axis=1
    ),
    "where": lambda b0, b1, b2, g: (
        N[:, None]
        * nd.where(
            COLUMN < 3, b2 * K[:, COLUMN % 3] * g[COLUMN % 3], nd.where(COLUMN == 3, b0, b1 * Z[:, None])
        )
    ),
    "design": lambda b0, b1, b2, g: N[:, None] * np.c_[K, np.ones(7), Z] * nd.stack([*(b2 * g), b0, b1]),
}


@pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
@pytest.mark.parametrize("written", RATES)
def test_parents_are_conjugate_and_psi_is_appendix_a2(written):
    parents = [nd.Gamma(name, shape=2, rate=2) for name in ("b0", "b1", "b2")]
    rate = RATES[written](*parents, nd.Gamma("g", shape=3, rate=3, size=3))
    model = gm.Model(nd.Poisson("y", rate=rate, total=CASES))
    assert methods(model).count("exact gamma draw") == 4
    post = model.sample(seed=1, chains=2, draws=10, warmup=5)
    y, b2, g = post["y"].reshape(20, 7, 5), post["b2"].ravel(), post["g"].reshape(20, 3)
    assert (y.sum(axis=-1) == CASES).all()
    counts = y.sum(axis=1)
    for name, count, exposure in (
        ("b0", counts[:, 3], N.sum()),
        ("b1", counts[:, 4], N @ Z),
        ("b2", counts[:, :3].sum(axis=1), g @ (N @ K)),
        ("g", counts[:, :3], b2[:, None] * (N @ K)),
    ):
        result = cq.local(post, name)
        assert result.psi == pytest.approx(stats.gamma.cdf(result.values * exposure, count + 1), abs=1e-12)
    totals = cq.local(post, "y", seed=1)
    mean = post.evaluate(rate).reshape(20, 7, 5).sum(axis=-1)
    assert (
        (totals.pi >= stats.poisson.cdf(CASES - 1, mean)) & (totals.pi <= stats.poisson.cdf(CASES, mean))
    ).all()


def test_posterior_of_a_signal_over_a_known_background():
    signal = nd.Gamma("signal", shape=2, rate=1)
    post = gm.Model(nd.Poisson("y", rate=[signal, 3.0], total=8)).sample(seed=1, warmup=50)
    part = np.arange(9)
    mass = stats.nbinom.pmf(part, 2, 0.5) * stats.poisson.pmf(8 - part, 3)
    expected = part @ mass / mass.sum()
    assert errors(post["y"][..., 0], expected) < 4 < errors(post["y"][..., 0], 8 * 2 / 5 - 0.5)
    assert errors(post["signal"], (2 + expected) / 2) < 4
    assert list(post.summary().index) == ["signal"]
