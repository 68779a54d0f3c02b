"""The emcee and nuts engines against exact answers and against gibbs, and what they refuse."""

import importlib.util
import sys

import networkx as nx
import numpy as np
import pytest
from scipy import special, stats
from support.montecarlo import errors, mcse

import graphmod as gm
import nodes as nd
from critique.demos import load
from critique.demos.models import pumps
from graphmod.diagnostics import ConvergenceWarning
from graphmod.runtime.extras import require
from graphmod.sampling.unconstrained.density import FreeDensity

needs_nuts = pytest.mark.skipif(not importlib.util.find_spec("numpyro"), reason="the nuts extra is absent")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::graphmod.ConvergenceWarning")
NUTS = pytest.param("nuts", marks=needs_nuts)
LIMIT = 4.0
"""Standard errors. The largest of 100 comparisons passes it once in 150 runs."""


def exact_pumps():
    """Posterior means, by integrating theta out and summing over a grid of log alpha and log beta."""
    data = load("pumps")
    y, t = data.failures.to_numpy(), data.time.to_numpy()
    a, b = (np.exp(u)[..., None] for u in np.meshgrid(np.linspace(-5, 3, 200), np.linspace(-9, 4, 200)))
    each = special.gammaln(a + y) - special.gammaln(a) + a * np.log(b) - (a + y) * np.log(b + t)
    log_weight = each.sum(axis=-1, keepdims=True) + np.log(a) - a + 0.1 * np.log(b) - b
    weight = special.softmax(log_weight)
    values = {"alpha": a, "beta": b, "theta": (a + y) / (b + t)}
    return {name: (weight * value).sum(axis=(0, 1)) for name, value in values.items()}


@pytest.mark.parametrize("sampler", ["gibbs", "emcee", NUTS])
def test_every_engine_finds_the_exact_posterior_of_pumps(sampler):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    post = pumps().sample(seed=1, sampler=sampler, chains=2, progress=False)
    assert post.converged
    for name, mean in exact_pumps().items():
        assert errors(post[name], mean) < LIMIT
        assert errors(post[name], 1.2 * mean) > LIMIT
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002
    if sampler == "nuts":
        assert post.info["divergences"] == 0
        assert (post["alpha"] != post["alpha"].astype(np.float32)).any()
        assert require("jax", "nuts").numpy.ones(1).dtype == np.float32


def lip_cancer():
    """Spatial and independent effects, standardised, on a map with three islands."""
    data, graph = load("lip_cancer"), nx.empty_graph(56)
    graph.add_edges_from(load("lip_cancer_edges").to_numpy().tolist())
    graph.remove_edges_from(list(graph.edges([5, 7, 10])))
    u = nd.HalfNormal("sd_u", sd=1) * nd.ICAR("u", graph=graph, sd=1)
    v = nd.HalfNormal("sd_v", sd=1) * nd.Normal("v", mean=0, sd=1, size=56)
    risk = nd.Deterministic("risk", nd.Flat("a0") + nd.Normal("a1", mean=0, sd=10) * data.aff / 10 + u + v)
    return gm.Model(nd.Poisson("y", rate=data.expected * nd.exp(risk), observed=data.observed))


@needs_nuts
def test_gibbs_and_nuts_agree_on_lip_cancer():
    model = lip_cancer()
    gibbs = model.sample(seed=1, chains=4, draws=400, warmup=100, progress=False)
    nuts = model.sample(seed=1, sampler="nuts", chains=2, draws=500, progress=False)
    for name in ("a0", "a1", "sd_u", "sd_v", "risk"):
        assert errors(nuts[name], gibbs[name].mean(axis=(0, 1)), mcse(gibbs[name])) < LIMIT
    assert errors(nuts["sd_u"], gibbs["sd_v"].mean(), mcse(gibbs["sd_v"])) > LIMIT


def test_moving_bounds_missing_values_and_predictions():
    top = nd.Uniform("top", lower=1, upper=3)
    mixed = nd.Normal("mixed", mean=0, sd=1, lower=[-np.inf, 0, -np.inf], upper=[np.inf, np.inf, 0])
    below = nd.Uniform("below", lower=0, upper=top)
    x = nd.Gamma("x", shape=2, rate=1, observed=[1.5, np.nan])
    y = nd.Poisson("y", rate=x, observed=[np.nan, 4])
    model = gm.Model(mixed, y, nd.Poisson("count", rate=below))
    post = model.sample(seed=1, sampler="emcee", chains=1, draws=2000, warmup=40, progress=False)
    half = np.sqrt(2 / np.pi)
    for name, mean in {"top": 2, "below": 1, "count": 1, "mixed": [0, half, -half]}.items():
        assert errors(post[name], mean) < LIMIT
    assert errors(post["x"][..., 1], 3) < LIMIT
    assert errors(post["y"][..., 0], 1.5) < LIMIT
    assert (post["x"][..., 0] == 1.5).all() and (post["y"][..., 1] == 4).all()


@pytest.mark.parametrize(
    ("node", "kept"),
    [
        (nd.Dirichlet("x", concentration=[1, 2, 3]), [0, 1]),
        (nd.Wishart("x", df=4, scale=np.eye(2)), [0, 2, 3]),
        (nd.Gamma("x", shape=2, rate=1, upper=[np.inf, 3]), [0, 1]),
    ],
)
def test_jacobians_equal_determinants_of_differences(node, kept):
    rng = np.random.default_rng(1)
    density = FreeDensity(gm.Model(node), "emcee", rng, {})
    point, steps = rng.normal(size=(density.size, 1)), 1e-6 * np.eye(density.size)
    up, down = (density.state(point + step)[0][node].reshape(node.size, -1)[kept] for step in (steps, -steps))
    state, log_jacobian = density.state(point)
    assert log_jacobian[0] == pytest.approx(np.linalg.slogdet((up - down) / 2e-6)[1], abs=1e-6)
    assert density.coordinates[node].to_free(state) == pytest.approx(point)


def test_emcee_runs_a_black_box_from_a_given_start_and_repeats_itself():
    mu = nd.Normal("mu", mean=0, sd=1)
    model = gm.Model(nd.Normal("y", mean=nd.apply(lambda m: 2 * m, mu, elementwise=True), sd=2, observed=1.0))
    options = {
        "sampler": "emcee",
        "chains": 1,
        "draws": 2000,
        "warmup": 40,
        "init": {"mu": 3},
        "progress": False,
    }
    first, again = (model.sample(seed=1, **options)["mu"] for _ in range(2))
    assert (first == again).all()
    assert errors(first, 0.25) < LIMIT
    assert errors(first < 1, stats.norm(0.25, 0.5**0.5).cdf(1)) < LIMIT


def test_emcee_reports_walkers_that_do_not_mix(monkeypatch):
    monkeypatch.setattr("graphmod.sampling.unconstrained.emcee_engine._LONGEST_PATH", 64)
    x = nd.Normal("x", mean=0, sd=1, size=2)
    ring = gm.Model(nd.Normal("y", mean=nd.sum(x**2), sd=1e-4, observed=1.0))
    with pytest.warns(ConvergenceWarning, match="did not mix in .*'x'"):
        post = ring.sample(seed=1, sampler="emcee", chains=2, draws=100, warmup=20, progress=False)
    assert "did not mix" in post.problems[0]


def test_emcee_objects_to_a_large_model():
    with pytest.raises(ConvergenceWarning, match="too large for emcee.*'x'.*gibbs"):
        gm.Model(nd.Normal("x", mean=0, sd=1, size=100)).sample(sampler="emcee")
    with pytest.raises(nd.ModelError, match="too large.*gibbs"):
        gm.Model(nd.Normal("x", mean=0, sd=1, size=100_000)).sample(sampler="emcee", draws=1)


@needs_nuts
def test_divergences_are_counted_and_spoil_convergence():
    top = nd.Exponential("top", rate=1)
    wall = gm.Model(nd.Uniform("y", lower=0, upper=top, observed=[0.5, 2.0]))
    with pytest.warns(ConvergenceWarning, match="diverged"):
        post = wall.sample(seed=1, sampler="nuts", chains=1, draws=70, warmup=60, progress=False)
    assert 0 < post.info["divergences"] <= 70
    assert not post.converged and "diverged" in post.problems[0]
    exported = post.to_arviz()
    assert int(exported["sample_stats"]["diverging"].sum()) == post.info["divergences"]
    assert gm.Posterior(post.model, exported, check=False).problems == post.problems
    assert (post["top"] >= 2).all()


@pytest.mark.parametrize("sampler", ["emcee", "nuts"])
def test_discrete_unknowns_are_refused_by_name(sampler):
    mixture = nd.Normal("y", mean=nd.Bernoulli("z", p=0.5), sd=1, observed=0.3)
    split = nd.Poisson("z", rate=nd.Gamma("rate", shape=1, rate=1, size=(2, 3)), total=[4, 5])
    for node in (mixture, nd.Normal("w", mean=split, sd=1, observed=np.ones((2, 3)))):
        with pytest.raises(nd.ModelError, match=f"{sampler} sampler cannot.*'z'.*gibbs"):
            gm.Model(node).sample(sampler=sampler)


@needs_nuts
def test_nuts_refuses_what_jax_cannot_trace():
    mu = nd.Normal("mu", mean=0, sd=1)
    applied = nd.Normal("y", mean=nd.apply(lambda m: m**3, mu), sd=1, observed=1.0)
    custom = nd.Custom("y", log_density=lambda x, m: -np.abs(x - m), m=mu, observed=1.0)
    for node in (applied, custom):
        with pytest.raises(nd.ModelError, match="nuts sampler cannot.*'y'.*emcee"):
            gm.Model(node).sample(sampler="nuts")


def test_a_start_on_a_bound_is_refused():
    with pytest.raises(nd.ModelError, match="'x' lies on the edge"):
        gm.Model(nd.Uniform("x", lower=0, upper=1)).sample(sampler="emcee", init={"x": 1})


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "numpyro", None)
    with pytest.raises(ImportError, match=r'graphmod\[nuts\].*pip install "\.\[nuts\]"'):
        pumps().sample(sampler="nuts")
