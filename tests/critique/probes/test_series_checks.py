"""What the checks say of a series: the same as of its scalar nodes, and the right cause for each fault."""

import numpy as np
import pytest
from scipy import stats
from support.probing import causes, fitted, free, probed, said, scale

import critique as cq
import graphmod as gm
import nodes as nd
from critique.elements.local_prior import pivot_tails
from critique.probes import pictures

LENGTH = 200
TIMES = np.arange(LENGTH)
X = np.random.default_rng(5).normal(size=LENGTH)
SHORT = np.array([0.4, 1.3, np.nan, 0.2, -0.9, 0.6, np.nan, np.nan])


def simulated(rho=0.6, sd=1.0):
    return nd.AR("truth", rho=rho, sd=sd, size=LENGTH).draw(seed=1)


def autoregression(data, mean=0):
    rho = nd.Uniform("rho", lower=-1, upper=1)
    return nd.AR("y", rho=rho, mean=free("a") + mean, sd=scale("sd"), observed=data)


def as_series_and_as_scalars():
    """Two fits with the same draws."""

    def parameters():
        return nd.Normal("rho", mean=0, sd=0.5), nd.Gamma("sd", shape=3, rate=3)

    rho, sd = parameters()
    series = fitted(nd.AR("y", rho=rho, sd=sd, constant=0.2, first=free("first"), observed=SHORT))
    rho, sd = parameters()
    values = [free("y0", observed=SHORT[0])]
    for t in range(1, 6):
        data = None if np.isnan(SHORT[t]) else SHORT[t]
        values.append(nd.Normal(f"y{t}", mean=0.2 + rho * values[-1], sd=sd, observed=data))
    draws = {"rho": series["rho"], "sd": series["sd"], "y2": series["y"][..., 2]}
    return series, gm.Posterior(gm.Model(values), draws)


@pytest.mark.filterwarnings("ignore::graphmod.ConvergenceWarning")
def test_pi_and_psi_are_those_of_the_same_chain_of_scalar_nodes():
    """The scalars have no forecasts, so those of the series must add nothing."""
    series, scalars = as_series_and_as_scalars()
    for name in ("rho", "sd"):
        ours, theirs = (cq.local(post, name, max_draws=20, seed=1) for post in (series, scalars))
        assert ours.pi == pytest.approx(theirs.pi)
        assert ours.psi == pytest.approx(theirs.psi, abs=1e-6)

    def own_pi(post, name):
        term = post.model.joint.terms[post.model[name]]
        return np.exp(pivot_tails(post, term, post.spaced(20), np.random.default_rng(0))[0])

    innovations = own_pi(series, "y")
    for t in (0, 1, 3, 4, 5):
        assert innovations[:, t] == pytest.approx(own_pi(scalars, f"y{t}"))
    assert np.isnan(innovations[:, np.isnan(SHORT)]).all()
    given_neighbours = cq.local(series, "y", max_draws=20, seed=1).pi
    assert given_neighbours[..., 5].ravel() == pytest.approx(innovations[:, 5])
    assert given_neighbours[..., 4].ravel() != pytest.approx(innovations[:, 4], abs=0.01)


def test_a_latent_value_has_the_pi_of_its_neighbours_and_the_psi_of_its_data():
    walk = nd.RandomWalk("x", sd=0.5, size=3)
    post = fitted(nd.Normal("y", mean=walk, sd=0.7, observed=[0.0, 2.0, 1.0]))
    found = cq.local(post, "x", max_draws=None)
    before, x, after = post["x"].reshape(-1, 3).T
    assert found.pi[..., 1].ravel() == pytest.approx(stats.norm((before + after) / 2, 0.5 / 2**0.5).cdf(x))
    assert found.psi[..., 1].ravel() == pytest.approx(stats.norm(2.0, 0.7).cdf(x))


FAULTS = {
    "none": (lambda: autoregression(2 * X + simulated(), free("b") * X), [], ""),
    "second lag": (lambda: autoregression(simulated([0.3, 0.6])), ["y serial"], "Try an AR of order 2."),
    "season": (lambda: autoregression(simulated([0.3, *[0] * 5, 0.5])), ["y serial"], "a period of 7"),
    "spread": (lambda: autoregression(simulated(sd=1 + 2 * (TIMES > 100))), ["y spread trend"], "on time"),
    "burst": (
        lambda: autoregression(simulated(sd=1 + 2 * (abs(TIMES - 100) < 30))),
        ["y variances"],
        "vary by period",
    ),
    "trend": (lambda: autoregression(simulated(0.2) + TIMES / 70), ["y trend"], "rise with time"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_has_one_cause_and_a_picture(fault):
    build, expected, words = FAULTS[fault]
    found = probed(build())
    assert causes(found) == expected
    assert words in said(found)
    assert all("innovations of y" in pictures.of_probe(each.probe).title for each in found.faults)


def test_the_probe_for_the_next_lag_is_as_strong_as_a_regression_on_it():
    data = simulated([0.4, 0.45])
    design = np.c_[data[:-2], data[1:-1], np.ones(LENGTH - 2)]
    partial = np.linalg.lstsq(design, data[2:], rcond=None)[0][0]
    table = probed(autoregression(data)).table.set_index("probe")
    scores = table.p_value.map(lambda p: stats.norm.isf(p / 2))
    assert scores["serial correlation at lag 2, given the shorter ones"] == pytest.approx(
        partial * LENGTH**0.5, rel=0.1
    )
    assert scores["serial correlation at lag 2"] < 0.8 * partial * LENGTH**0.5


def test_a_missing_term_moves_the_intercept_as_it_would_in_the_larger_model():
    data = simulated(0.7) + 0.4 * X**2
    post = fitted(autoregression(data, free("b") * X))
    larger = fitted(autoregression(data, free("b") * X + free("c") * X**2))
    (row,) = cq.audit(post, of={"a": "a"}, refit=False).table.query("kind == 'curve'").itertuples()
    shift = (larger["a"].mean() - post["a"].mean()) / post["a"].std()
    assert shift < -1
    assert row.shift == pytest.approx(shift, rel=0.35)


@pytest.mark.parametrize(
    ("lasts", "words"), [(LENGTH, "Look for an event at that time"), (1, "as when one value is wrong")]
)
def test_a_jump_is_found_at_its_time_and_told_from_a_wrong_value(lasts, words):
    data = nd.RandomWalk("truth", sd=1, size=LENGTH).draw(seed=1)
    data[60 : 60 + lasts] += 8
    post = fitted(nd.RandomWalk("y", sd=scale("sd"), first=nd.Flat("first"), observed=data))
    table = cq.audit(post, refit=False).table
    conflicts = table[table.status == "conflict"].set_index("element")
    assert set(conflicts.index) == ({60, 61} if lasts == 1 else {60})
    assert words in conflicts.message[60]
