"""Ordered vectors, against order statistics and plain rejection."""

import math

import numpy as np
import pytest
from scipy import stats

import graphmod as gm
import nodes as nd
from graphmod.analysis.state import State
from nodes.numerics.backend import NUMPY

MEANS = np.array([0.5, 0.0, 1.0])
VECTORS = {
    "exchangeable": lambda shift=0: nd.Normal("x", mean=shift, sd=1, size=3, ordered=True),
    "different": lambda shift=0: nd.Normal("x", mean=MEANS + shift, sd=1, ordered=True),
    "positive": lambda shift=0: nd.Gamma("x", shape=2 + shift, rate=[2, 1, 1], ordered=True),
    "truncated": lambda shift=0: nd.Normal(
        "x", mean=shift, sd=1, lower=[-np.inf, -1, -2], upper=[3, 2, np.inf], ordered=True
    ),
    "bounded": lambda shift=0: nd.Beta("x", a=2 + shift, b=2, size=(2, 3), ordered=True),
}


def test_only_exchangeable_elements_get_a_normaliser():
    x = np.array([-0.3, 0.1, 2.0])
    assert VECTORS["exchangeable"]().log_density(x) == pytest.approx(stats.norm.logpdf(x).sum() + math.log(6))
    assert VECTORS["different"]().log_density(x) == pytest.approx(stats.norm.logpdf(x, MEANS).sum())
    assert VECTORS["different"]().log_density(x[::-1]) == -np.inf
    parent = nd.HalfNormal("parent", sd=1)
    assert nd.Normal("x", mean=0, sd=parent, size=3, ordered=True).family.normalised
    assert not nd.Normal("x", mean=MEANS, sd=parent, ordered=True).family.normalised


def test_draws_are_those_of_rejection_and_not_of_sorting():
    plain = np.random.default_rng(1).normal(MEANS, 1, (30_000, 3))
    drawn = VECTORS["different"]().draw(5000, seed=2)
    kept = plain[(np.diff(plain) > 0).all(axis=1)]
    assert stats.ks_2samp(drawn, kept).pvalue.min() > 0.001
    assert stats.ks_2samp(drawn, np.sort(plain)).pvalue.min() < 1e-6


def test_an_order_that_is_never_drawn_is_refused():
    with pytest.raises(nd.ModelError, match="none of 20,000 draws"):
        nd.Normal("x", mean=[10, -10], sd=1, ordered=True).draw(seed=1)


def least_p_value(node, values):
    """Of the uniformity of each element's π, and of its pivot if it has one."""
    state = State(len(values), {node: np.moveaxis(values, 0, -1)})
    found = []
    for term in (gm.Model(node).joint.view(node).prior, gm.Model(node).joint.terms[node]):
        with np.errstate(all="ignore"):
            u = np.exp(term.family.pivot(None, state[node], **state.each(term.params))[0]).reshape(
                node.size, -1
            )
        found += [stats.kstest(each, "uniform").pvalue for each in u if not np.isnan(each).all()]
    assert len(found) > node.size
    return min(found)


@pytest.mark.parametrize("kind", VECTORS)
def test_pi_is_uniform_under_its_own_model_alone(kind):
    values = VECTORS[kind]().draw(2000, seed=1)
    assert least_p_value(VECTORS[kind](), values) > 0.0005
    assert least_p_value(VECTORS[kind](1), values) < 1e-6


@pytest.mark.parametrize("kind", VECTORS)
def test_the_chart_covers_the_region_and_has_the_right_jacobian(kind):
    node = VECTORS[kind]()
    family = node.family
    params = node._constants()
    x = np.moveaxis(node.draw(50, seed=1), 0, -1)
    with np.errstate(all="ignore"):
        u = family.to_free(x, **params)
        back, log_slopes = family.from_free(NUMPY, u, **params)
        steps = [family.from_free(NUMPY, u + 1e-6 * e[:, None], **params)[0] - x for e in np.eye(3)]
        anywhere = family.from_free(NUMPY, np.random.default_rng(1).normal(0, 2, u.shape), **params)[0]
        assert family.valid_value(NUMPY, anywhere, **params).all()
    np.testing.assert_allclose(back, x, atol=1e-12)
    jacobian = np.moveaxis(np.array(steps) / 1e-6, [0, -2], [-1, -2])
    np.testing.assert_allclose(np.linalg.slogdet(jacobian)[1], log_slopes.sum(axis=-2), atol=1e-4)


REFUSED = {
    "Normal('x', mean=0, sd=1, ordered=True)": "'x'.*size=",
    "Normal('x', mean=0, sd=1, size=2, ordered='yes')": "True or False",
    "Normal('x', mean=0, sd=1, observed=[1, 2], ordered=True)": "latent.*OrderedLogistic",
    "Poisson('x', rate=1, size=2, ordered=True)": "continuous univariate",
    "Uniform('x', lower=[2, 0], upper=[3, 1], ordered=True)": "cannot increase.*element 1 is 1",
    "Flat('x', size=2, ordered=True).check_values(np.array([1, 1]), 'init')": "init must increase",
}


@pytest.mark.parametrize("call", REFUSED)
def test_refusals(call):
    with pytest.raises(nd.ModelError, match=REFUSED[call]):
        eval(call, vars(nd) | {"np": np})
