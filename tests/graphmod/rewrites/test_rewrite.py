"""A rewrite carries nodes, expressions and draws to a changed model, and two compose."""

import numpy as np
import pytest

import graphmod as gm
import nodes as nd
from graphmod.rewrites.charts import in_coordinates
from graphmod.rewrites.forms import standard_form
from graphmod.rewrites.rewrite import Rewrite

WEIGHT = np.array([[1.0, 2.0], [3.0, 1.0], [2.0, 2.0]])


@pytest.fixture(scope="module")
def post():
    """Both a non-centred effect and split counts, one of whose totals is missing."""
    z = nd.Normal("z", mean=0, sd=1, size=2)
    effect = nd.Deterministic("effect", nd.Normal("mu", mean=0, sd=1) + nd.HalfNormal("tau", sd=1) * z)
    counts = nd.Poisson("y", rate=WEIGHT * nd.exp(effect), total=[4, np.nan, 7])
    return gm.Model(counts).sample(seed=1, draws=250, chains=8, warmup=50)


def test_a_node_is_found_by_any_of_its_names(post):
    rewrite = standard_form(post.model)
    effect = rewrite.after["effect"]
    assert isinstance(effect, nd.Normal)
    assert all(
        rewrite.node(key) is effect for key in ("z", "effect", post.model["z"], post.model["effect"], effect)
    )
    with pytest.raises(nd.ModelError, match="no node 'efect'"):
        rewrite.node("efect")


def test_an_expression_keeps_its_value_there_and_back(post):
    rewrite = standard_form(post.model)
    model = post.model
    expr = model["z"][0] * model["tau"] + model["y"].sum(axis=-1) - model["y"].sum()
    carried = rewrite.expression(expr)
    assert np.allclose(rewrite.draws(post).evaluate(carried), post.evaluate(expr))
    assert np.allclose(post.evaluate(rewrite.original(carried)), post.evaluate(expr))


def test_a_replicate_keeps_its_distribution_there_and_back(post):
    rewrite = standard_form(post.model)
    rate = (WEIGHT * nd.exp(post.model["effect"])).sum(axis=-1)
    standardised = (post.model["y"].replicate().sum(axis=-1) - rate) / nd.sqrt(rate)
    carried = rewrite.expression(standardised)
    for values in (
        rewrite.draws(post).evaluate(carried, seed=1),
        post.evaluate(rewrite.original(carried), seed=1),
    ):
        assert abs(values.mean()) < 4 / np.sqrt(values.size) and values.std() == pytest.approx(1, abs=0.05)


def test_single_counts_cannot_be_carried(post):
    with pytest.raises(nd.ModelError, match="Sum them over their last axis"):
        standard_form(post.model).expression(post.model["y"][:, 0])


def test_equal_forms_are_one_object():
    model = gm.Model(nd.Normal("y", mean=nd.Normal("mu", mean=0, sd=1), sd=1, observed=0))
    assert standard_form(model) is standard_form(model, centred=False) and standard_form(model).after is model


def test_new_nodes_get_no_start(post):
    extra = nd.Normal("extra", mean=post.model["mu"], sd=1)
    starts = Rewrite.adding(post.model, [extra]).starts(post.state(np.arange(3)))
    assert set(starts) == set(post.model.unknown)


def test_coordinates_give_the_node_back():
    shares = nd.Dirichlet("shares", concentration=[2, 3, 4])
    post = gm.Model(nd.Categorical("y", p=shares, observed=[0, 2])).sample(seed=1, draws=10)
    rewrite = in_coordinates(post.model, shares, shares.family)
    moved = rewrite.draws(post)
    assert np.allclose(moved["shares"][..., 1], post["shares"][..., 1] / (1 - post["shares"][..., 0]))
    assert np.allclose(moved.evaluate(rewrite.expression(shares)), post["shares"])
