"""Declaring a factor: its role, whose prior it is, and its terms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import graphmod as gm
import nodes as nd
from nodes.expressions.expr import evaluate

MU = nd.Normal("mu", mean=0, sd=1)
FREE = nd.Flat("free")
OTHER = nd.Flat("other")
THETA = nd.Normal("theta", mean=MU, sd=1, size=3)
BELOW = nd.Normal("below", mean=THETA[0], sd=1)
GRID = nd.Normal("grid", mean=0, sd=1, size=(2, 3))


@pytest.mark.parametrize(
    ("log_density", "subjects"),
    [
        (THETA - FREE, ["theta"]),
        (THETA * BELOW, ["below"]),
        (MU * FREE, ["free"]),
        (FREE * OTHER, ["free", "other"]),
    ],
)
def test_whose_prior_it_is(log_density, subjects):
    assert [node.name for node in nd.Factor("f", log_density, role="prior").prior_of] == subjects
    assert nd.Factor("f", log_density, role="likelihood").prior_of == []


def test_of_overrides_that():
    assert nd.Factor("f", THETA - FREE, role="prior", of=FREE).prior_of == [FREE]


@pytest.mark.parametrize("role", ["prior", "likelihood"])
@pytest.mark.parametrize(
    "log_density",
    [
        nd.sum(THETA**2),
        MU - 0.5 * nd.sum(THETA**2) / MU + 3,
        nd.sum(THETA) * nd.sum(GRID),
        nd.sum(GRID**2, axis=0) - THETA,
        nd.sum(GRID**2, axis=0) * THETA,
        nd.sum(THETA) + GRID,
        nd.sum(nd.sum(GRID, axis=1) + MU).reshape(1),
        nd.log(nd.sum(THETA**2)),
    ],
)
def test_opening_sums_keeps_the_total(log_density, role):
    rng = np.random.default_rng(1)
    values = {node: rng.normal(size=(*node.shape, 5)) for node in (MU, THETA, GRID)}
    terms = nd.Factor("f", log_density, role=role).params["log_density"]
    assert_allclose(*(evaluate(nd.sum(each), values) for each in (terms, log_density)))


def test_elements_that_share_no_term_are_drawn_together():
    apart, together = (
        nd.Factor("f", each, role="prior") for each in (MU * nd.sum(THETA**2), nd.sum(THETA) ** 2)
    )
    assert [len(gm.Model(each).joint.view(THETA).parts) for each in (apart, together)] == [1, 3]


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"log_density": MU}, 'role is None. Give role="prior"'),
        ({"role": "prior"}, "log_density: expected a number"),
        ({"log_density": 2.0, "role": "prior"}, "depends on no latent node"),
        ({"log_density": MU, "role": "prior", "of": FREE}, "of has 'free'.* Choose among 'mu'"),
        ({"log_density": MU, "role": "likelihood", "of": MU}, "Drop it"),
    ],
)
def test_refusals(keywords, words):
    with pytest.raises(nd.ModelError, match=f"Factor 'f': .*{words}"):
        nd.Factor("f", **keywords)


def test_a_fit_is_saved_with_the_factor_on_its_own_side(tmp_path):
    def model(width):
        x = nd.Normal("x", mean=0, sd=1)
        belief = nd.Factor("belief", -((x / width) ** 4), role="prior")
        return gm.Model(belief, nd.Factor("seen", -((x - np.arange(3)) ** 2), role="likelihood"))

    post = model(2).sample(seed=1, chains=4, min_ess=100)
    fit = post.to_arviz()
    assert (set(fit.log_prior), set(fit.log_likelihood)) == ({"x", "belief"}, {"seen"})
    post.save(tmp_path / "fit.nc")
    assert (gm.Posterior.load(tmp_path / "fit.nc", model(2))["x"] == post["x"]).all()
    with pytest.raises(nd.ModelError, match="'belief' has other constants"):
        gm.Posterior.load(tmp_path / "fit.nc", model(3))
