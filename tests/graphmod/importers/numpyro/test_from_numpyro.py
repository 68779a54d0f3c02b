"""A NumPyro model is sampled, adopted, criticised and saved like its twin declared by hand."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support.montecarlo import errors

import critique as cq
import graphmod as gm
import nodes as nd
from graphmod.importers.numpyro import from_numpyro, model_of

numpyro = pytest.importorskip("numpyro")
jax = pytest.importorskip("jax")
reparam = pytest.importorskip("numpyro.infer.reparam")
scan = pytest.importorskip("numpyro.contrib.control_flow").scan
jnp = jax.numpy
dist = numpyro.distributions
sample = numpyro.sample

pytestmark = pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
SHORT = {"seed": 1, "chains": 4, "draws": 60, "warmup": 60, "progress": False}

RNG = np.random.default_rng(4)
CLINIC = np.repeat(np.arange(6), 5)
DOSE = RNG.normal(size=30)
SCORE = RNG.normal(1 + RNG.normal(size=6)[CLINIC] + 0.5 * DOSE, 0.7)
DATA = {"clinic": CLINIC, "dose": DOSE, "score": SCORE}


def trial(clinic, dose, score, written_out=False):
    mu = sample("mu", dist.Normal(0, 5))
    tau = sample("tau", dist.HalfNormal(2))
    slope = sample("slope", dist.Normal(0, 2))
    precision = sample("precision", dist.Gamma(2, 1))
    with numpyro.plate("clinics", 6):
        if written_out:
            effect = numpyro.deterministic("effect", mu + tau * sample("z", dist.Normal(0, 1)))
        else:
            effect = sample("effect", dist.Normal(mu, tau))
    mean = numpyro.deterministic("mean", effect[clinic] + slope * dose)
    with numpyro.plate("patients", len(score)):
        sample("score", dist.Normal(mean, 1 / jnp.sqrt(precision)), obs=score)


partly_centred = numpyro.handlers.reparam(trial, {"effect": reparam.LocScaleReparam(0.3)})


def by_hand(written_out=False):
    mu = nd.Normal("mu", mean=0, sd=5)
    tau = nd.HalfNormal("tau", sd=2)
    slope = nd.Normal("slope", mean=0, sd=2)
    precision = nd.Gamma("precision", shape=2, rate=1)
    if written_out:
        effect = nd.Deterministic("effect", mu + tau * nd.Normal("z", mean=0, sd=1, size=6))
    else:
        effect = nd.Normal("effect", mean=mu, sd=tau, size=6)
    mean = nd.Deterministic("mean", effect[CLINIC] + slope * DOSE)
    return gm.Model(nd.Normal("score", mean=mean, precision=precision, observed=SCORE))


def same_draws(post, model):
    return gm.Posterior(model, {node.name: post[node.name] for node in model.unknown}, check=False)


def assert_same_critique(post, twin, names):
    for name in names:
        ours, theirs = (cq.local(each, name, max_draws=20, seed=0) for each in (post, twin))
        np.testing.assert_allclose(ours.pi, theirs.pi, atol=1e-8)
        np.testing.assert_allclose(ours.psi, theirs.psi, atol=1e-8)


@pytest.mark.parametrize(("model", "written_out"), [(trial, True), (partly_centred, False)])
def test_kernels_and_critique_are_those_of_the_twin(model, written_out):
    post = from_numpyro(model, kwargs=DATA | {"written_out": written_out}, **SHORT)
    twin = by_hand(written_out)
    assert post.info["log_density_gap"] < 1e-12
    assert sorted(post.model.kernels().splitlines()) == sorted(twin.kernels().splitlines())
    assert_same_critique(post, same_draws(post, twin), ["mu", "tau", "effect", "slope"])


def test_a_recursion_written_as_a_factor_has_the_critique_of_the_series():
    """Two walks in one site are no series here, since time is their first axis."""
    y = SCORE[:8].reshape(4, 2)

    def model():
        sd = sample("sd", dist.HalfNormal(1))
        _, walks = scan(lambda x, _: (sample("walks", dist.Normal(x, sd)),) * 2, jnp.zeros(2), None, 4)
        sample("y", dist.Normal(walks, 0.5), obs=y)

    post = from_numpyro(model, **SHORT)
    walks = nd.RandomWalk("walks", sd=nd.HalfNormal("sd", sd=1), size=(2, 4))
    twin = gm.Model(nd.Normal("y", mean=walks.T, sd=0.5, observed=y))
    fit = gm.Posterior(twin, {"sd": post["sd"], "walks": post["walks"].swapaxes(2, 3)}, check=False)
    ours, theirs = (cq.local(each, "walks", max_draws=10) for each in (post, fit))
    for side in ("pi", "psi"):
        expected = getattr(theirs, side).reshape(-1, 2, 4).swapaxes(1, 2)
        np.testing.assert_allclose(getattr(ours, side).reshape(-1, 4, 2), expected, atol=1e-3)


@pytest.fixture(scope="module")
def mcmc():
    """In NumPyro's usual single precision."""
    kernel = numpyro.infer.NUTS(partly_centred, target_accept_prob=0.6)
    sampler = numpyro.infer.MCMC(kernel, num_warmup=200, num_samples=600, progress_bar=False)
    sampler.run(jax.random.key(0), **DATA)
    return sampler


@pytest.fixture(scope="module")
def adopted(mcmc):
    return from_numpyro(partly_centred, mcmc)


def test_a_real_run_is_adopted_with_its_arguments_and_divergences(mcmc, adopted):
    samples = mcmc.get_samples(group_by_chain=True)
    np.testing.assert_array_equal(adopted["tau"], samples["tau"])
    np.testing.assert_allclose(adopted["effect"], samples["effect"], atol=1e-5)
    assert adopted.info["divergences"] == int(mcmc.get_extra_fields()["diverging"].sum())
    assert adopted.info["log_density_gap"] < 1e-12
    assert not any("follow" in problem for problem in adopted.problems)
    assert not jax.config.jax_enable_x64
    assert jax.jit(lambda x: x * DOSE)(1.0).dtype == np.float32


def test_samples_without_chains_or_recorded_effects(mcmc, adopted):
    samples = {name: values for name, values in mcmc.get_samples().items() if name not in ("effect", "mean")}
    np.testing.assert_array_equal(
        from_numpyro(partly_centred, samples, kwargs=DATA)["effect"], adopted["effect"]
    )
    del samples["tau"]
    with pytest.raises(nd.ModelError, match="no draws of 'tau'"):
        from_numpyro(partly_centred, samples, kwargs=DATA)


def test_a_fit_to_other_data_is_refused(mcmc, adopted, tmp_path):
    posterior = {
        name: (("chain", "draw", *[f"{name}_dim"] * (values.ndim - 2)), np.asarray(values))
        for name, values in mcmc.get_samples(group_by_chain=True).items()
    }
    groups = {"posterior": xr.Dataset(posterior), "observed_data": xr.Dataset({"score": ("row", SCORE)})}
    path = tmp_path / "fit.nc"
    xr.DataTree.from_dict(groups).to_netcdf(path, engine="h5netcdf")
    np.testing.assert_array_equal(from_numpyro(partly_centred, path, kwargs=DATA)["mu"], adopted["mu"])
    with pytest.raises(nd.ModelError, match="other values of 'score'"):
        from_numpyro(partly_centred, path, kwargs=DATA | {"score": SCORE + 0.01})
    with pytest.raises(nd.ModelError, match="other values of 'dose'"):
        from_numpyro(partly_centred, mcmc, kwargs=DATA | {"dose": 1.01 * DOSE})
    with pytest.raises(nd.ModelError, match=r"it records mean\[\d+\]"):
        from_numpyro(partly_centred, path, kwargs=DATA | {"dose": 1.01 * DOSE})
    with pytest.raises(nd.ModelError, match="seed would steer sampling"):
        from_numpyro(partly_centred, mcmc, seed=1)


def test_a_saved_fit_loads_with_the_model_that_was_fitted(adopted, tmp_path):
    adopted.save(tmp_path / "fit.nc")
    again = gm.Posterior.load(tmp_path / "fit.nc", gm.read_model(partly_centred, DATA))
    np.testing.assert_array_equal(again["effect"], adopted["effect"])


def test_labels_that_were_summed_out_are_drawn_exactly():
    """A hidden chain of three states and a switch for all its data, against a sum over all their values."""
    y = np.array([-0.4, 0.9, 2.5, 1.2])
    moves = np.array([[0.8, 0.1, 0.1], [0.3, 0.6, 0.1], [0.05, 0.15, 0.8]])

    def model():
        gap = sample("gap", dist.Normal(1, 1e-4))
        wide = sample("wide", dist.Bernoulli(0.3), infer={"enumerate": "parallel"})

        def step(before, datum):
            state = sample(
                "state", dist.Categorical(jnp.asarray(moves)[before]), infer={"enumerate": "parallel"}
            )
            sample("y", dist.Normal(gap * state, 0.5 + wide), obs=datum)
            return state, None

        scan(step, 0, y)

    post = from_numpyro(model, {"gap": np.random.default_rng(0).normal(1, 1e-4, (4, 1000))})
    wide, *states = np.indices((2, 3, 3, 3, 3)).reshape(5, -1)
    weights = np.where(wide, 0.3, 0.7)
    for before, state, datum in zip([0, *states], states, y, strict=False):
        weights = weights * moves[before, state] * stats.norm.pdf(datum, state, 0.5 + wide)
    weights /= weights.sum()
    stays = 1.0 * (post["state"][..., 1] == post["state"][..., 2])
    assert errors(post["state"], np.array(states) @ weights) < 4
    assert errors(post["wide"], wide @ weights) < 4
    assert errors(stays, (states[1] == states[2]) @ weights) < 4
    if_independent = sum(((states[1] == k) @ weights) * ((states[2] == k) @ weights) for k in range(3))
    assert errors(stays, if_independent) > 4
    assert "drawn exactly" in post.info["notes"][0]


def test_labels_that_are_all_linked_are_refused_with_advice():
    def model():
        labels = sample("labels", dist.Bernoulli(sample("p", dist.Beta(2, 2))).expand([20]))
        sample("y", dist.Normal(labels.sum(), 1), obs=7.0)

    with pytest.raises(nd.ModelError, match="lack the discrete site 'labels'.*DiscreteHMCGibbs"):
        from_numpyro(model, {"p": np.full(10, 0.4)})


def test_imputed_values_are_adopted_into_their_node():
    seen = np.array([True, False, True])

    def model():
        x = sample("x", dist.Normal(0, 1).expand([3]), obs=DOSE[:3], obs_mask=seen)
        sample("y", dist.Normal(x, 1), obs=np.zeros(3))

    unobserved = np.random.default_rng(0).normal(0, 0.5**0.5, (2, 200, 3))
    post = from_numpyro(model, {"x_unobserved": unobserved})
    np.testing.assert_array_equal(post["x"], np.where(seen, DOSE[:3], unobserved))


def test_an_opaque_function_has_a_gradient_after_pickling_and_leaves_the_users_arrays_alone():
    from graphmod.sampling.unconstrained.jax_backend import JAX, double_precision
    from nodes.expressions.expr import evaluate

    weights = np.array([1.0, 2.0, 3.0])

    @numpyro.handlers.scope(prefix="in")
    def model():
        numpyro.deterministic("score", jnp.sort(sample("u", dist.Normal(weights, 1))) @ weights)

    first = model_of(model)
    found = pickle.loads(pickle.dumps(first))
    with double_precision():
        slopes = jax.grad(lambda u: evaluate(found["in/score"], {found["in/u"]: u[:, None]}, JAX)[0])(
            -weights
        )
    np.testing.assert_array_equal(slopes, weights[::-1])
    assert jax.jit(lambda x: x - weights)(1.0).dtype == np.float32


def test_a_whole_number_of_draws_is_sampled():
    post = from_numpyro(lambda: sample("u", dist.Normal(0, 1)), 30, seed=1, progress=False)
    assert post.draws == 30


def test_jax_is_imported_only_at_first_use():
    code = "import sys, graphmod.importers.numpyro; print('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"
