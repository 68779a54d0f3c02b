"""Correlated effects get one critique, however they are written and whoever drew them."""

import numpy as np
import pandas as pd
import pytest

import critique as cq
import graphmod as gm
import nodes as nd

pytestmark = pytest.mark.filterwarnings(
    "ignore::graphmod.ConvergenceWarning", "error::graphmod.MismatchWarning"
)
GROUPS = 12
GROUP = np.repeat(np.arange(GROUPS), 5)
WEEK = np.tile(np.arange(-2.0, 3.0), GROUPS)
LABELS = [[f"c{i}" for i in range(GROUPS)], ["level", "slope"]]


def model(centred, eta=2):
    rng = np.random.default_rng(0)
    truth = rng.multivariate_normal([1, 0], [[1, 0.9], [0.9, 1]], GROUPS)
    centre = nd.Normal("centre", mean=0, sd=5, size=2)
    factor = nd.HalfNormal("sd", sd=2, size=2)[:, None] * nd.LKJCholesky("corr", order=2, eta=eta)
    if centred:
        own = nd.MvNormal("own", mean=centre, cholesky=factor, size=(GROUPS, 2), labels=LABELS)
    else:
        z = nd.Normal("z", mean=0, sd=1, size=(2, GROUPS))
        own = nd.Deterministic("own", factor @ z + centre[:, None], labels=LABELS[::-1]).T
    data = rng.normal(truth[GROUP, 0] + truth[GROUP, 1] * WEEK, 0.3)
    return gm.Model(nd.Normal("y", mean=own[GROUP, 0] + own[GROUP, 1] * WEEK, sd=0.3, observed=data))


@pytest.fixture(scope="module")
def written():
    return model(centred=False).sample(seed=1, chains=8, warmup=40, draws=60)


@pytest.fixture(scope="module")
def fits(written):
    """The same draws, adopted by each form."""
    shared = {name: written[name] for name in ("centre", "sd", "corr")}
    centred = gm.Posterior(
        model(centred=True), shared | {"own": written["own"].swapaxes(-1, -2)}, check=False
    )
    return centred, gm.Posterior(written.model, shared | {"z": written["z"]}, check=False)


def test_draws_keep_their_declared_shapes(written, tmp_path):
    assert written["z"].shape == written["own"].shape == (8, 60, 2, GROUPS)
    written.save(tmp_path / "fit.nc")
    assert np.array_equal(gm.Posterior.load(tmp_path / "fit.nc", model(centred=False))["z"], written["z"])


@pytest.mark.parametrize("name", ["own", "corr", "sd", "centre"])
def test_both_forms_have_one_pi_and_psi(fits, name):
    centred, non_centred = (cq.local(fit, name, max_draws=20, seed=1) for fit in fits)
    np.testing.assert_allclose(centred.pi, non_centred.pi, atol=1e-8)
    np.testing.assert_allclose(centred.psi, non_centred.psi, atol=1e-5)
    assert np.isfinite(centred.psi).any()


def test_as_written_the_critique_is_another(fits):
    centred, as_written = (cq.local(fit, "sd", max_draws=20, seed=1, recentre=False) for fit in fits)
    assert np.abs(centred.psi - as_written.psi).mean() > 0.1


def test_both_forms_have_one_audit(fits):
    centred, non_centred = (cq.audit(fit, refit=False, seed=1).table for fit in fits)
    pd.testing.assert_frame_equal(centred, non_centred, rtol=1e-4)


def first_draw_on_a_grid(post):
    """Values of the correlation, with its prior and its lifted likelihood."""
    a, b = ((post["own"][0, 0] - post["centre"][0, 0]) / post["sd"][0, 0]).T
    grid = np.linspace(-1, 1, 40001)[1:-1]
    squares = (a @ a + b @ b - 2 * grid * (a @ b)) / (1 - grid**2)
    return grid, 1 - grid**2, np.exp(-GROUPS / 2 * np.log1p(-(grid**2)) - squares / 2)


def test_pi_and_psi_of_the_correlation_are_what_a_grid_gives(fits):
    found = cq.local(fits[1], "corr", seed=1)
    grid, prior, likelihood = first_draw_on_a_grid(fits[0])
    below = grid < fits[0]["corr"][0, 0, 1, 0]
    for side, weights in ((found.pi, prior), (found.psi, likelihood)):
        assert side[0, 1, 0] == pytest.approx(weights[below].sum() / weights.sum(), abs=2e-3)


def test_ohagans_measure_of_the_correlation_is_what_a_grid_gives(fits):
    grid, prior, likelihood = first_draw_on_a_grid(fits[0])
    height = np.minimum(prior / prior.max(), likelihood / likelihood.max())[grid > 0].max()
    found = cq.ohagan(fits[1], "corr", 480)
    assert found.values[0, 1, 0] == pytest.approx(-2 * np.log(height), rel=0.01)
    assert np.isnan(found.median[0]).all() and "above its diagonal" in found.reason[0, 1]


def test_elements_are_chosen_with_components_last(written):
    table = cq.tail_influence(written, "z", ("c3", "slope"), of="centre", refit=False, seed=1).table
    assert len(table) == 2 and np.isfinite(table["shift"]).all()


def six_digits(values):
    return np.vectorize(lambda x: float(f"{x:.6g}"))(values)


@pytest.mark.parametrize("kind", [nd.LKJ, nd.LKJCholesky])
@pytest.mark.parametrize("stored", [np.float32, six_digits])
def test_draws_with_few_digits_are_adopted(kind, stored):
    """At this eta some matrices are singular to six digits."""
    node = kind("x", order=4, eta=0.3)
    exact = node.draw(1000, seed=1).reshape(2, 500, 4, 4)
    post = gm.Posterior(gm.Model(node), {"x": stored(exact)}, check=False)
    assert np.isfinite(node.log_density(post["x"])).all() and "problems" not in post.info
    np.testing.assert_allclose(post["x"], exact, atol=1e-5)
    exact[1, 7] *= 1.001
    with pytest.raises(nd.ModelError, match="Draw 7 of chain 1"):
        gm.Posterior(gm.Model(node), {"x": stored(exact)})


@pytest.mark.parametrize("kind", [nd.LKJ, nd.LKJCholesky])
def test_draws_for_another_eta_are_noticed(kind):
    draws = {"x": kind("x", order=3, eta=1).draw(200, seed=1).reshape(2, 100, 3, 3).astype(np.float32)}
    assert "problems" not in gm.Posterior(gm.Model(kind("x", order=3, eta=1)), draws).info
    with pytest.warns(gm.MismatchWarning):
        gm.Posterior(gm.Model(kind("x", order=3, eta=6)), draws)
