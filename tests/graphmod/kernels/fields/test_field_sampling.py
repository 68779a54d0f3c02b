"""The field kernels reproduce exact posteriors and pass simulation-based calibration; broken ones fail."""

import itertools

import networkx as nx
import numpy as np
import pytest
from support.calibration import LEVEL, calibration_p_value, methods
from support.fields import GAUSSIAN, GRAPH, LONE, N
from support.montecarlo import errors

import graphmod as gm
import nodes as nd
from graphmod.kernels.fields import sum_split, whole_field
from graphmod.kernels.lattice import Lattice
from graphmod.rewrites.centring import centring
from graphmod.sampling.gibbs import Gibbs

X = np.linspace(-1, 2, N)
Y = np.random.default_rng(0).normal(1 + X, 1)
ONES = np.ones(N)


def exact_normal(covariance, y=Y, noise=0.49):
    """The posterior of u when y = c + b X + u + noise, with c ~ N(0, 0.5²) and b ~ N(0, 1)."""
    seen = ~np.isnan(y)
    marginal = (covariance + 0.25 + np.outer(X, X) + noise * np.eye(N))[seen][:, seen]
    gain = np.linalg.solve(marginal, covariance[seen]).T
    return gain @ y[seen], covariance - gain @ covariance[seen]


def regression(u, y=Y, sd=0.7):
    mean = nd.Normal("c", mean=0, sd=0.5) + nd.Normal("b", mean=0, sd=1) * X + u
    return gm.Model(nd.Normal("y", mean=mean, sd=sd, observed=y))


def worst_error(draws, mean, covariance):
    """Over the means and all covariances of the elements that vary, in Monte Carlo standard errors."""
    varies = draws.std(axis=(0, 1)) > 0
    assert varies.sum() >= N - 1
    gap, (i, j) = (draws - mean)[..., varies], np.triu_indices(varies.sum())
    return max(errors(gap, 0.0), errors(gap[..., i] * gap[..., j], covariance[varies][:, varies][i, j]))


@pytest.fixture(params=["whole field", "general"])
def route(request, monkeypatch):
    if request.param == "general":
        monkeypatch.setattr(whole_field, "MOST_DENSE", 0)
    return request.param


@pytest.mark.parametrize("case", GAUSSIAN)
def test_draws_match_the_exact_constrained_posterior(case, route):
    build, covariance = GAUSSIAN[case]
    y = np.where(np.arange(N) == 2, np.nan, Y)
    model = regression(build(sd=1), y)
    u = model.sample(seed=1, draws=300, chains=32, warmup=50, progress=False)["u"]
    assert ("whole field" in model.kernels()) == (route == "whole field")
    assert worst_error(u, *exact_normal(covariance, y)) < 4.5
    if case == "ICAR":
        assert (u[..., LONE] == 0).all()
        assert (
            max(np.abs(u[..., list(part)].sum(-1)).max() for part in nx.connected_components(GRAPH)) < 1e-13
        )
        # The field with a single overall constraint, which recentring would give, is told apart.
        assert worst_error(u, *exact_normal(GAUSSIAN["ZeroSumNormal"][1], y)) > 10


def test_rows_with_their_own_masks_get_their_own_posteriors(route):
    build, covariance = GAUSSIAN["ICAR"]
    model = regression(build(sd=1) + nd.Normal("v", mean=0, sd=0.5, size=N))
    mask = np.ones((N, 64))
    mask[[0, 3, 7, 8], :32] = 0
    gibbs = Gibbs(model, 64, np.random.default_rng(1), masks={model["y"]: mask})
    gibbs.warm_up(60)
    u = np.array([state[model["u"]] for state in gibbs.sweeps(250)]).transpose(2, 0, 1)
    assert worst_error(u[:32], *exact_normal(covariance, np.where(mask[:, 0], Y, np.nan), 0.74)) < 4.5
    assert worst_error(u[32:], *exact_normal(covariance, Y, 0.74)) < 4.5


def precision(name):
    return nd.Gamma(name, shape=4, rate=1.5)


def level():
    return nd.Normal("c", mean=1, sd=0.4) + nd.Normal("b", mean=0, sd=0.3) * X


def bym():
    v = nd.Normal("v", mean=0.2, sd=nd.HalfNormal("s", sd=0.6), size=N)
    u = nd.ICAR("u", graph=GRAPH, precision=precision("t"))
    return nd.Poisson("y", rate=(X + 2) * nd.exp(level() + u + v), observed=ONES)


def binomial_car():
    u = nd.CAR("u", graph=GRAPH, rho=nd.Uniform("rho", lower=-0.5, upper=1), precision=precision("t"))
    return nd.Binomial("y", n=6, logit=level() + u, observed=ONES)


def repeated_measures():
    u = nd.ZeroSumNormal("z", sd=1, size=4) * nd.HalfNormal("s", sd=1)
    mean = level() + u[np.arange(N) % 4]
    return nd.Normal("y", mean=mean, precision=precision("t"), observed=np.where(X < 1.5, 1, np.nan))


def heavy_tailed():
    u = nd.ICAR("u", graph=nx.Graph([(0, 1), (1, 2), (3, 4)]), precision=precision("t"))
    v = nd.Normal("v", mean=0, sd=np.linspace(0.2, 0.6, 5))
    return nd.StudentT("y", df=4, loc=u + v, scale=0.7, observed=ONES[:5])


def plate_with_shared_children():
    u = nd.ZeroSumNormal("u", sd=nd.LogNormal("s", mu=0, sd=0.4, size=2), size=(2, 3))
    return nd.Poisson("y", log_rate=1 + u[0] + 0.5 * u[1, ::-1], observed=ONES[:3])


CASES = {
    bym: ["u, c, b: Metropolis step for the whole field", "integrated out", "t: exact gamma", "lattice"],
    binomial_car: ["whole field", "t: exact gamma", "rho: adaptive slice"],
    repeated_measures: [],
    heavy_tailed: ["u: contrasts between regions, by adaptive slice", "with their sum held"],
    plate_with_shared_children: ["contrasts between regions, by Metropolis", "s: interweaving"],
}


@pytest.mark.parametrize("build", CASES)
def test_calibration(build):
    model = centring(gm.Model(build())).after
    assert [text for text in CASES[build] if text not in methods(model)] == []
    # Ranks are uniform only among nearly independent draws, and rho moves slowly.
    thin = 10 if build is binomial_car else 2
    assert calibration_p_value(model, rows=600, warmup=40, thin=thin) > LEVEL


def no_jacobian(monkeypatch):
    right = sum_split.Spread.stretched

    def wrong(self, state, change):
        values, log_prior = right(self, state, change)
        return values, log_prior - change / (2 * self.power)

    monkeypatch.setattr(sum_split.Spread, "stretched", wrong)


def always_accept(monkeypatch):
    monkeypatch.setattr(whole_field, "accept", lambda rng, log_ratio: np.isfinite(log_ratio))


def greedy_lattice(monkeypatch):
    monkeypatch.setattr(
        f"{Lattice.__module__}.pick", lambda rng, weights, here: np.nanargmax(weights, axis=0)
    )


@pytest.mark.parametrize("fault", [no_jacobian, always_accept, greedy_lattice])
def test_a_broken_kernel_fails_calibration(fault, monkeypatch):
    fault(monkeypatch)
    assert calibration_p_value(gm.Model(bym()), rows=2400, warmup=30, thin=1) < LEVEL


def test_lattice_steps_leave_the_rows_independent():
    model, rows, rng = gm.Model(bym()), 2000, np.random.default_rng(1)
    truth = model.prior_state(rng, rows)
    gibbs = Gibbs(model, rows, rng, data={model["y"]: truth[model["y"]]})
    kernels = [k for k in gibbs.kernels if "lattice" in k.method or "integrated out" in k.method]
    assert len(kernels) >= 2
    for kernel in kernels * 4:
        state = truth.take(np.arange(rows))
        with np.errstate(all="ignore"):
            kernel.step(rng, state)
        for node in (model["t"], model["s"]):
            jumps = np.log(state[node] / truth[node])
            assert abs(jumps.mean()) <= 4.5 * jumps.std() / np.sqrt(rows)


def test_a_markov_field_with_its_normaliser_has_the_posterior_of_the_same_icar():
    def fit(field):
        model = gm.Model(nd.Normal("y", mean=field(nd.LogNormal("s", mu=0, sd=0.5)), sd=0.7, observed=Y[:5]))
        return model.sample(seed=1, draws=120, chains=64, warmup=40, progress=False)

    graph = nx.Graph([(0, 1), (1, 2), (3, 4)])
    own = fit(
        lambda s: nd.MarkovField(
            "u",
            graph=graph,
            pair=lambda a, b, s: (a - b) ** 2 / (2 * s**2),
            log_normaliser=lambda s: 3 * np.log(s),
            s=s,
        )
    )
    grid = np.exp(np.linspace(-3, 3, 601))
    values, vectors = np.linalg.eigh(nx.laplacian_matrix(graph).toarray())
    variance, data = grid[:, None] ** 2 / values[2:], vectors[:, 2:].T @ Y[:5]
    log_weight = -2 * np.log(grid) ** 2 - 0.5 * (np.log(variance + 0.49) + data**2 / (variance + 0.49)).sum(
        axis=1
    )
    weight = np.exp(log_weight) / np.exp(log_weight).sum()
    assert errors(own["s"], weight @ grid) < 4
    assert errors(own["u"], vectors[:, 2:] @ (weight @ (variance / (variance + 0.49)) * data)) < 4


def test_a_potts_field_matches_enumeration():
    graph, y = nx.Graph([(0, 1), (1, 2), (2, 0), (2, 3)]), np.array([0.2, 1.9, 0.4, 1.1])
    z = nd.MarkovField(
        "z", graph=graph, states=3, pair=lambda a, b: 0.9 * nd.where(a - b == 0, 0, 1), site=lambda a: 0.3 * a
    )
    post = gm.Model(nd.Normal("y", mean=z, sd=1, observed=y)).sample(
        seed=1, draws=300, warmup=20, progress=False
    )
    grid = np.array(list(itertools.product(range(3), repeat=4)))
    unlike = sum(grid[:, i] != grid[:, j] for i, j in graph.edges)
    weight = np.exp(-0.9 * unlike - (0.3 * grid + (grid - y) ** 2 / 2).sum(axis=1))
    assert errors(post["z"], weight @ grid / weight.sum()) < 4


def test_a_large_field_is_sampled_without_a_dense_matrix(monkeypatch):
    for module in (np.linalg, whole_field.scipy.linalg):
        monkeypatch.delattr(module, "eigh")
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(40, 40))
    smooth = nd.ICAR("u", graph=graph, precision=precision("t"))
    model = gm.Model(nd.Normal("y", mean=smooth, sd=1, observed=np.sin(np.arange(1600) / 200)))
    u = model.sample(seed=1, draws=10, chains=2, warmup=15, progress=False)["u"]
    assert np.corrcoef(u.mean(axis=(0, 1)), model["y"].observed)[0, 1] > 0.9
