"""The model object, and the behaviour of a run."""

import pickle

import numpy as np
import pytest
from scipy import stats
from support.fits import fit
from support.montecarlo import errors

import graphmod as gm
import nodes as nd
from critique.demos.models import pumps, surgical
from graphmod.sampling import run
from graphmod.sampling.engine import GibbsEngine
from graphmod.sampling.gibbs import Gibbs


def normal_mean(data=(1.0, 2.0, 3.0)):
    return gm.Model(nd.Normal("y", mean=nd.Normal("m", mean=0, sd=1), sd=1, observed=data))


def test_the_graph_holds_every_named_node():
    model = surgical()
    assert set(model.graph.edges) == {("mu", "b"), ("tau", "b"), ("b", "p"), ("p", "y")}
    assert model.chain_components == [("mu",), ("tau",), ("b",), ("y",)]


def test_duplicate_names_are_refused():
    with pytest.raises(nd.ModelError, match="Two different nodes are named 'a'"):
        gm.Model(nd.Normal("a", mean=nd.Normal("a", mean=0, sd=1), sd=1))


def test_a_chain_of_2000_nodes_hits_no_recursion_limit():
    walk = [nd.Normal("x0", mean=0, sd=1)]
    for i in range(1, 2000):
        walk.append(nd.Normal(f"x{i}", mean=walk[-1], sd=1))
    total = nd.Deterministic("total", sum(walk))
    model = pickle.loads(pickle.dumps(gm.Model(nd.Normal("y", mean=walk[-1], sd=1, observed=0), total)))
    assert model.simulate(seed=1, draws=500)["x1999"].std() == pytest.approx(
        np.sqrt(2000), rel=4 / np.sqrt(1000)
    )
    post = model.sample(seed=1, draws=2, warmup=1, chains=2)
    assert np.allclose(post["total"], sum(post[f"x{i}"] for i in range(2000)))


def test_prior_simulation():
    draws = normal_mean().simulate(seed=1, draws=5000)
    assert stats.kstest(draws["y"][:, 0], stats.norm(0, np.sqrt(2)).cdf).pvalue > 1e-3
    assert stats.kstest(draws["y"][:, 0], stats.norm(0, 1).cdf).pvalue < 1e-3
    with pytest.raises(nd.ModelError, match="'m' is improper"):
        gm.Model(nd.Normal("y", mean=nd.Flat("m"), sd=1)).simulate(seed=1)


def test_a_seed_fixes_the_draws_and_global_state_is_left_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    first, again, other = (
        pumps().sample(seed=seed, draws=5, warmup=20, chains=3)["theta"] for seed in (1, 1, 2)
    )
    assert first.shape == (3, 5, 10)
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002


def test_rows_carry_their_own_data_masks_and_held_values():
    scale = nd.HalfNormal("s", sd=1)
    m = nd.Normal("m", mean=0, sd=scale)
    y = nd.Normal("y", mean=m, sd=1, observed=[0.0, 0.0])
    data, masks = np.array([[1.0, 4.0, 4.0], [1.0, 2.0, 2.0]]), np.array([[1, 1, 0], [1, 1, 1]])
    gibbs = Gibbs(
        gm.Model(y), 3, np.random.default_rng(0), data={y: data}, masks={y: masks}, hold={scale: [1, 1, 2]}
    )
    draws = np.array([state[m] for state in gibbs.sweeps(2000)])
    assert errors(draws[None], np.array([2 / 3, 2, 2 / 1.25])) < 4


@pytest.mark.parametrize(("sweeps", "chains", "trusted"), [(40, 2, False), (100, 32, False), (900, 4, True)])
def test_ctrl_c_keeps_the_draws_made_so_far(monkeypatch, sweeps, chains, trusted):
    calls, draw = iter(range(1000)), GibbsEngine.draw

    def interrupted(self):
        if next(calls) == sweeps:
            raise KeyboardInterrupt
        return draw(self)

    monkeypatch.setattr(GibbsEngine, "draw", interrupted)
    with pytest.warns(gm.ConvergenceWarning, match=f"keeping {sweeps} draws"):
        post = normal_mean().sample(seed=1, chains=chains, draws=5000)
    assert post["m"].shape == (chains, sweeps) and post.info["interrupted"]
    assert post.converged == trusted
    assert (f"interrupted after {sweeps} sweeps" in str(post.problems)) != trusted


def test_the_cap_warns_and_names_the_node(monkeypatch):
    monkeypatch.setattr(run, "MAX_SWEEPS", 400)
    model = gm.Model(nd.Normal("y", mean=nd.Normal("root", mean=0, sd=10) ** 2, sd=0.01, observed=100))
    with pytest.warns(gm.ConvergenceWarning, match="cap of 400 sweeps.*root has ESS"):
        assert not model.sample(seed=1, chains=2, min_ess=100, init={"root": [-10, 10]}).converged


def test_a_long_run_is_thinned_to_fit(monkeypatch):
    monkeypatch.setattr(run, "MAX_SWEEPS", 1500)
    monkeypatch.setattr(run, "_MOST_KEPT", 1)
    monkeypatch.setattr(run.Convergence, "faults", {"m": "never enough"})
    with pytest.warns(gm.ConvergenceWarning):
        post = normal_mean().sample(seed=1, min_ess=10)
    assert (post.info["thin"], post.draws) == (4, pytest.approx(375, abs=1))


def test_progress_is_shown_on_request(capsys):
    normal_mean().sample(seed=1, draws=5, progress=True)
    assert "sampling" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 2.5}, "draws must be a whole number"),
        ({"chains": 0}, "chains must be"),
        ({"sampler": "hmc"}, "no sampler 'hmc'"),
        ({"init": {"thet": 1}}, "no node 'thet'.*'theta'"),
        ({"init": {"theta": -1}}, "init for 'theta'.*positive"),
        ({"init": {"theta": [1, 2]}}, r"init for 'theta'.*shape \(2,\)"),
        ({"draws": 10**10}, "GB.*fewer draws"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(nd.ModelError, match=message):
        pumps().sample(**options)


def test_improper_posteriors_are_refused():
    a, b = nd.Flat("a", size=3), nd.Flat("b")
    with pytest.raises(nd.ModelError, match=r"improper: a\[2\]"):
        gm.Model(nd.Normal("y", mean=a[[0, 1]], sd=1, observed=[1, 2])).sample(seed=1)
    with pytest.raises(nd.ModelError, match="improper"):
        gm.Model(nd.Normal("y", mean=nd.Flat("c") + b, sd=1, observed=[1, 2])).sample(seed=1)


def test_starts_are_found_far_from_the_prior_centre_or_refused():
    n = nd.Poisson("n", rate=5)
    post = gm.Model(nd.Binomial("y", n=n, p=0.5, observed=40)).sample(seed=1)
    assert errors(post["n"], 42.5) < 4
    with pytest.raises(nd.ModelError, match="y is impossible"):
        x = nd.Normal("x", mean=0, sd=1)
        gm.Model(
            nd.Uniform("y", lower=x, upper=x + 1, observed=0),
            nd.Uniform("w", lower=x, upper=x + 1, observed=9),
        ).sample(seed=1, init={"x": 8.5})


def test_summary_and_evaluate():
    post = fit("surgical")
    summary = post.summary()
    assert summary.loc["p[H]", "mean"] == pytest.approx(post["p"][..., 7].mean())
    assert summary.r_hat.max() <= 1.01
    replicates = post.evaluate(post.model["y"].replicate(), seed=1)
    assert errors(replicates[..., 7] - 215 * post["p"][..., 7], 0) < 4
    with pytest.raises(nd.ModelError, match="'mu' is not a node of the fitted model"):
        post.evaluate(surgical()["mu"] + 1)
