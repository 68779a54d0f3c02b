"""`calibrate` and `checkability` against Dey et al.'s closed forms and Bayarri and Castellanos' Table 5."""

import numpy as np
import pytest
from scipy import stats
from support.fits import fit
from support.montecarlo import errors

import critique as cq
import graphmod as gm
import nodes as nd
from critique.demos import load
from critique.shared.simulation import simulate

Y = np.array([1.5, -0.3, 2.2, 0.7, -1.9, 3.1, 0.0, 1.1, -0.8, 4.4])
N, S2, T2, A, R = 10, 2.0, 3.0, 0.6, 0.5
pytestmark = pytest.mark.filterwarnings("error")


def example(size, variance=1e6, data=Y):
    mu = nd.Normal("mu", mean=0, var=variance)
    theta = nd.Normal("theta", mean=mu, var=T2, size=size)
    return gm.Model(nd.Normal("y", mean=theta, var=S2, observed=data))


EXACT = {
    N: {
        "first_stage y": ((1 - A) * R, (1 - A) * (S2 / N + T2), (S2 + T2) / (S2 / N + T2)),
        "second_stage theta": (A * R, A * (S2 + T2 / N), (S2 + T2) / (S2 + T2 / N)),
        "marginal y": (R, (S2 + T2) / N, N),
        "overall y": ((1 - A) * R, (1 - A) * (S2 / N + T2) + S2, 2 * S2 / 3.28),
    },
    1: {
        "first_stage y": (R, S2 / N, N),
        "second_stage theta": (0, T2, 1),
        "marginal y": (R, S2 / N + T2, (S2 + T2) / (S2 / N + T2)),
        "overall y": (R, S2 / N + S2, 2 * S2 / (S2 / N + S2)),
    },
}
"""Posterior mean, posterior variance and I(d) of the first element, in Examples 1 and 2."""


@pytest.mark.parametrize("size", EXACT)
def test_examples_1_and_2(size):
    model = example(size)
    stages, post = cq.discrepancies(model), model.sample(seed=1)
    result = cq.checkability(model, stages, replicates=500, seed=1)
    assert stages.keys() == EXACT[size].keys()
    for name, (mean, variance, information) in EXACT[size].items():
        draws = post.evaluate(stages[name], seed=1)[..., 0]
        assert errors(draws, mean) < 4
        assert errors((draws - mean) ** 2, variance) < 4
        assert (np.abs(result.information[name] - information) < 4 * result.mc_error[name]).all()
    assert (np.abs(result.information["first_stage y"] - 5) > 4 * result.mc_error["first_stage y"]).all()
    row = result.correlation.loc["first_stage y[0]"]
    found = row["second_stage theta[0]"], row["first_stage y[1]"]
    assert found == pytest.approx((-0.8126, 0.0625) if size == N else (0, 1), abs=4 * 1.5 / 500)
    assert len(result.plot().axes) == 3


def test_the_p_value_against_its_closed_form():
    """The posterior of y - theta only shifts, with y less its mean, so the test is a normal one."""
    post = example(N).sample(seed=1, min_ess=4000)
    result = cq.calibrate(post, post.model["y"] - post.model["theta"], replicates=500, seed=1)
    exact = 2 * stats.norm.sf(np.abs(Y - Y.mean()) / np.sqrt((S2 + T2) * (1 - 1 / N)))
    # Near p = 1 the distance is all sampling noise, which is smaller for the longer observed fit.
    assert (np.abs(result.p_value - exact) < 4 * result.mc_error + 0.02)[exact < 0.7].all()
    assert result.summary.shape == (10, 5) and result.replicate_summaries.shape == (500, 10, 5)
    assert "Redrawn: mu, theta, y" in repr(result)
    assert len(result.plot().axes) == 1


def test_table_5():
    mu = nd.Normal("mu", mean=2, var=10)
    theta = nd.Normal("theta", mean=mu, var=nd.InverseGamma("tau2", shape=10, scale=3), size=5)
    data = load("ohagan").y.to_numpy().reshape(5, 6)
    y = nd.Normal("y", mean=theta[:, None], var=nd.InverseGamma("sigma2", shape=10, scale=11), observed=data)
    statistics = {
        "replicated": nd.max(nd.mean(y.replicate(), axis=1)),
        "literal": nd.max(nd.mean(y, axis=1)),
        "t2": nd.max(nd.abs(theta - mu)),
    }
    results = cq.calibrate(gm.Model(y).sample(seed=1), statistics, seed=1)
    recomputed = {
        "replicated": [(1.9495, 1.1), (13.768, 2.2), (0.77532, 0.14)],
        "literal": [(3.5447, 1.1), (13.9, 2.2), (0.61484, 0.13)],
        "t2": [(1.7782, 0.086), (0.87346, 0.23), (0.0054995, 0.011)],
    }
    for name, result in results.items():
        for found, (value, tolerance) in zip(
            (result.distance, result.threshold, result.p_value), recomputed[name], strict=True
        ):
            assert found == pytest.approx(value, abs=tolerance), name


def test_a_discrete_discrepancy_uses_bins_and_p_is_never_0():
    y = nd.Poisson(
        "y", rate=nd.Gamma("rate", shape=20, rate=5), observed=[4, 3, 5, 4, 4, 4, 3, 5, 4, 3, 5, 60]
    )
    result = cq.calibrate(
        gm.Model(y).sample(seed=1), nd.sum(y.replicate()), replicates=200, draws=200, seed=1
    )
    assert result.summary.sum() == pytest.approx(1)
    assert "bin frequencies" in repr(result)
    assert result.p_value >= 1 / 201 and result.mc_error > 0


@pytest.mark.parametrize(("spread", "rejected"), [(1, False), (4, True)])
def test_a_pdm_is_calibrated(spread, rejected):
    post = example(N, variance=4, data=spread * Y).sample(seed=1)
    result = cq.calibrate(post, cq.pdm(post, "theta", "squares"), replicates=200, draws=200, seed=1)
    assert (result.p_value < 0.05) == rejected
    assert result.replicate_means.mean() == pytest.approx(N, abs=4 * np.sqrt(2 * N / 200))


def test_vague_priors_are_refused_by_name_and_can_be_held():
    post = fit("rats_vague")
    residual = cq.discrepancies(post)["second_stage alpha"]
    with pytest.raises(
        nd.ModelError, match=r"'tau_alpha', 'tau_beta', 'tau_c' is hopelessly diffuse.*hold=\["
    ):
        cq.calibrate(post, residual)
    roots = ["alpha_c", "beta_c", "tau_alpha", "tau_beta", "tau_c"]
    result = cq.calibrate(post, residual, replicates=100, draws=200, warmup=50, hold=roots, seed=1)
    assert result.p_value.argmin() == 8
    assert sorted(result.held) == roots


@pytest.mark.parametrize(
    "declare",
    [
        lambda: nd.Normal("y", mean=nd.Flat("b"), sd=1, observed=Y),
        lambda: nd.Poisson("y", log_rate=nd.Normal("b", mean=0, sd=1000), observed=[1, 2]),
        lambda: nd.Bernoulli("y", logit=nd.Normal("b", mean=0, sd=1000), observed=[1, 0]),
    ],
)
def test_priors_that_give_absurd_data_are_refused(declare):
    y = declare()
    with pytest.raises(nd.ModelError, match="the prior of 'b' is"):
        cq.checkability(gm.Model(y), {"d": y})


def test_replicates_that_do_not_converge_are_reported_and_kept():
    x = nd.Normal("x", mean=0, sd=1, size=20)
    post = gm.Model(nd.Normal("y", mean=nd.apply(np.sinh, x), sd=1, observed=np.zeros(20))).sample(seed=1)
    with pytest.warns(gm.ConvergenceWarning, match="refits did not converge"):
        result = cq.calibrate(post, x, replicates=30, draws=8, warmup=0, seed=1)
    assert len(result.unconverged) > 3 and len(result.replicate_distances) == 30
    assert (result.table.unconverged == len(result.unconverged)).all()


def test_replicates_are_censored_like_the_data():
    times, rate = np.array([0.2, 1.0, 0.5, 1.0, 0.7]), nd.Gamma("rate", shape=5, rate=5)
    y = nd.Exponential("y", rate=rate, observed=times, right_censored=times == 1)
    model = gm.Model(y)
    state = simulate(model, np.random.default_rng(0), 2000, {})
    assert (
        np.array_equal(state[y.intervals.settings["interval to"]] == np.inf, state[y] == 1)
        and state[y].max() == 1
    )
    result = cq.calibrate(model.sample(seed=1), rate, replicates=400, draws=200, seed=1)
    assert result.replicate_means.mean() == pytest.approx(1, abs=4 * np.sqrt(0.2 / 400))
