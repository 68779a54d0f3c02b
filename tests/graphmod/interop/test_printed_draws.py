"""Draws as other samplers print them: few digits, soft sums, and categories from 1."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import graphmod as gm
import nodes as nd

pytestmark = pytest.mark.filterwarnings("error")
DRAWS = 1000


def printed(values, form="%.6g"):
    return np.char.mod(form, values).astype(float)


def adopted(node, values, **options):
    return gm.Posterior(gm.Model(node), {node.name: values}, **options)


@pytest.mark.parametrize("form", ["%.6g", "%.6f", "%.4g"])
@pytest.mark.parametrize("concentration", [[3, 5, 4, 6], [0.2, 0.2, 9]])
def test_a_simplex_is_mended(form, concentration):
    w = nd.Dirichlet("w", concentration=concentration)
    exact = w.draw(DRAWS, seed=1)
    model = gm.Model(nd.Categorical("c", p=w, observed=[np.nan]))
    post = gm.Posterior(model, {"w": printed(exact, form)})
    assert post.converged and "constraint only to printing precision" in post.info["notes"][-1]
    np.testing.assert_allclose(post["w"].sum(axis=-1), 1, atol=1e-9)
    np.testing.assert_allclose(post["w"][0], exact, atol=2e-4 if form == "%.4g" else 3e-6)


@pytest.mark.parametrize(
    ("node", "form"),
    [
        (nd.Beta("x", a=5, b=0.2), "%.6g"),
        (nd.Beta("x", a=0.2, b=5), "%.6f"),
        (nd.Gamma("x", shape=0.2, rate=1), "%.6f"),
        (nd.Gamma("x", shape=2, rate=2, lower=1 / 3, upper=0.33341), "%.6g"),
        (nd.Uniform("x", lower=0.6666, upper=2 / 3), "%.6g"),
    ],
)
def test_a_value_printed_on_its_bound_is_moved_inside(node, form):
    exact = node.draw(DRAWS, seed=2)
    post = adopted(node, printed(exact, form))
    low, high = node.range
    assert post.converged and "on a bound" in post.info["notes"][0]
    assert ((post["x"] > low) & (post["x"] < high)).all()
    np.testing.assert_allclose(post["x"][0], exact, atol=1e-6)


def test_bounds_that_are_nodes_or_data():
    largest = 4.999994
    top = nd.Uniform("top", lower=0, upper=9)
    x = nd.Uniform("x", lower=0, upper=top / 3)
    model = gm.Model(x, nd.Uniform("y", lower=0, upper=top, observed=[1, largest]))
    post = gm.Posterior(model, {"top": [4.99999, 5.0, 6.0], "x": [1.0, 1.66667, 1.0]})
    assert largest < post["top"][0, 0] < 5
    assert 1.66666 < post["x"][0, 1] < 5 / 3


def test_long_values_get_no_allowance_for_printing():
    with pytest.raises(nd.ModelError, match="x is 1000003.25 at draw 1"):
        adopted(nd.Uniform("x", lower=1e6, upper=1e6 + 1), [1e6 + 0.123, 1e6 + 3.25])


def test_draws_that_are_mostly_on_a_bound_are_not_trusted():
    node = nd.Beta("x", a=5, b=0.02)
    post = adopted(node, printed(node.draw(DRAWS, seed=1)), check=False)
    assert "more digits" in post.problems[0]


def test_a_covariance_is_made_symmetric_and_positive_definite():
    node = nd.Wishart("s", df=4, scale=np.eye(2))
    values = printed(node.draw(DRAWS, seed=1))
    values[0] = [[1.1, 1.00001], [1.0, 1.1]]
    values[1] = [[1.0, 1.0], [1.0, 0.999999]]
    post = adopted(node, values)
    assert post.converged and post.info["notes"][0].startswith("2 of the draws")
    assert np.array_equal(post["s"], post["s"].swapaxes(-1, -2))
    assert np.linalg.eigvalsh(post["s"]).min() > 0
    np.testing.assert_allclose(post["s"][0], values, rtol=1e-5)


@pytest.mark.parametrize(
    ("node", "wrong", "cause"),
    [
        (nd.Dirichlet("x", concentration=[2, 2]), [0.5, 0.5001], "Draw 7 .* must sum to 1.* 1.0001"),
        (nd.Wishart("x", df=4, scale=np.eye(2)), [[1, 0.5], [0.5001, 1]], "Draw 7 .* must be symmetric"),
        (nd.Wishart("x", df=4, scale=np.eye(2)), [[1, 1.001], [1.001, 1]], "Draw 7 .* eigenvalue -0.001"),
        (nd.Beta("x", a=2, b=2), 1.0001, "x is 1.0001 at draw 7"),
        (nd.Gamma("x", shape=2, rate=2), -1e-9, "x is -1e-09 at draw 7"),
        (nd.ZeroSumNormal("x", sd=1, size=3), [3, 3, 3], "must sum to zero.* size 3 at draw 7"),
    ],
)
def test_what_is_further_off_is_refused_for_its_cause(node, wrong, cause):
    values = printed(node.draw(50, seed=1))
    values[7] = wrong
    with pytest.raises(nd.ModelError, match=cause):
        adopted(node, values)


@pytest.mark.parametrize(
    "node",
    [
        nd.Dirichlet("x", concentration=[0.01, 0.01, 1], size=(2, 3)),
        nd.InverseWishart("x", df=3, scale=np.eye(3)),
        nd.ICAR("x", graph=nx.path_graph(5), sd=1),
        nd.Beta("x", a=0.01, b=0.01),
    ],
)
def test_exact_draws_are_left_alone(node):
    values = node.draw(200, seed=1)
    post = adopted(node, values, check=False)
    assert np.array_equal(post["x"][0], values) and "notes" not in post.info


@pytest.mark.parametrize(
    "node",
    [
        nd.ICAR("u", graph=nx.disjoint_union(nx.path_graph(6), nx.cycle_graph(4)), sd=1),
        nd.ZeroSumNormal("u", sd=1, size=10),
    ],
)
@pytest.mark.parametrize("softness", [0, 0.001, 0.01])
def test_a_soft_sum_is_centred(node, softness):
    exact = node.draw(DRAWS, seed=1)
    soft = printed(exact + np.random.default_rng(0).normal(0, softness, (DRAWS, 1)))
    data = [np.nan, *np.zeros(9)]
    post = gm.Posterior(gm.Model(nd.Normal("y", mean=node, sd=1e4, observed=data)), {"u": soft})
    assert "problems" not in post.info and "mean subtracted" in post.info["notes"][0]
    np.testing.assert_allclose(post["u"][0], exact, atol=1e-5)
    np.testing.assert_allclose(post["u"].sum(axis=-1), 0, atol=1e-12)


def test_a_soft_sum_that_the_data_feel_is_refused():
    u = nd.ICAR("u", graph=nx.path_graph(4), sd=1)
    data = np.array([-1.0, 0.0, 0.5, 0.5])
    soft = np.random.default_rng(0).normal(data, 0.001, (DRAWS, 4))
    with pytest.raises(nd.ModelError, match="must sum to zero.*the data can tell"):
        gm.Posterior(gm.Model(nd.Normal("y", mean=u, sd=0.001, observed=data)), {"u": soft})


@pytest.mark.parametrize("base", [0, 1])
@pytest.mark.parametrize("p", [[0.3, 0.3, 0.4], [0.5, 0.5, 1e-9], [1e-9, 0.5, 0.5], [1e-9, 1 - 2e-9, 1e-9]])
def test_categories_count_from_zero_whichever_occur(p, base):
    z = nd.Categorical("z", p=p, size=2)
    exact = z.draw(DRAWS, seed=1)
    post = adopted(z, exact + base)
    assert np.array_equal(post["z"][0], exact)
    assert ("counted from 1" in str(post.info)) == bool(base)


def test_the_data_tell_when_the_top_category_never_occurs():
    z = nd.Categorical("z", p=np.ones(3) / 3)
    model = gm.Model(nd.Normal("y", mean=nd.stack([0, 1, 30])[z], sd=1, observed=0.2))
    odds = stats.norm.pdf(0.2, [0, 1])
    exact = np.random.default_rng(0).choice(2, DRAWS, p=odds / odds.sum())
    assert np.array_equal(gm.Posterior(model, {"z": exact + 1})["z"][0], exact)


def test_missing_categories_count_as_the_data_beside_them_do():
    z = nd.Categorical("z", p=np.ones(3) / 3, observed=[0, np.nan])
    model = gm.Model(nd.Normal("y", mean=z, sd=9, observed=[0, 0]))
    assert gm.Posterior(model, {"z": [[1, 2], [1, 1]]})["z"].tolist() == [[[0, 1], [0, 0]]]


def test_categories_that_may_count_from_either_are_not_trusted():
    z = nd.Categorical("z", p=np.ones(3) / 3)
    with pytest.warns(gm.MismatchWarning, match="'z' .* or from 1"):
        doubted = adopted(z, [1, 2, 2, 1])
    assert doubted["z"].tolist() == [[1, 2, 2, 1]]
    assert "or from 1" in " ".join(doubted.problems)
    post = adopted(z, [1, 2, 2, 1], check=False)
    assert "or from 1" not in " ".join(post.problems)
    assert gm.Posterior(post.model, post.to_arviz())["z"].tolist() == [[1, 2, 2, 1]]
    with pytest.raises(nd.ModelError, match="z is 3 at draw 1.*declared scale"):
        adopted(z, [0, 3])
    with pytest.raises(nd.ModelError, match="count from 1, subtract 1"):
        adopted(nd.Bernoulli("z", p=0.5), [1, 2])
