"""No check depends on where the circle is cut: turning the data and the priors together changes nothing."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import critique as cq
import graphmod as gm
import nodes as nd
from graphmod.analysis.terms import Term

OFFSETS = np.r_[-0.01, 0.01, 3.0, np.random.default_rng(1).vonmises(0, 8, 20)]
"""From the mean direction: one on each side of it, and one nearly opposite."""
PRIOR_OFFSET = -0.5


def wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


@cache
def fit(centre, prior=nd.VonMises):
    """The same draws, turned to `centre`."""
    pull = 8 * np.exp(1j * OFFSETS).sum() + 2 * np.exp(1j * PRIOR_OFFSET)
    draws = centre + np.random.default_rng(2).vonmises(np.angle(pull), abs(pull), (4, 100))
    if prior is nd.VonMises:
        a = nd.VonMises("a", loc=centre + PRIOR_OFFSET, concentration=2)
        draws = wrapped(draws)
    else:
        a = nd.Normal("a", mean=centre + PRIOR_OFFSET, sd=0.7)
    y = nd.VonMises("y", loc=a, concentration=8, observed=wrapped(centre + OFFSETS))
    return gm.Posterior(gm.Model(y), {"a": draws})


CHECKS = {
    "pi of the data": lambda post: cq.local(post, "y", max_draws=20, seed=1).table.pi,
    "the direction": lambda post: cq.local(post, "a", max_draws=20, seed=1).table[["pi", "psi"]],
    "ohagan": lambda post: cq.ohagan(post, "a", 20).table["median"],
}


@pytest.mark.parametrize("check", CHECKS)
def test_a_direction_on_the_cut_is_like_any_other(check):
    assert_allclose(CHECKS[check](fit(np.pi)), CHECKS[check](fit(0.0)), atol=1e-4)


def test_only_the_angle_opposite_the_direction_is_extreme():
    pi = CHECKS["pi of the data"](fit(np.pi)).to_numpy()
    assert_allclose(pi[:2], 0.5, atol=0.15)
    assert min(pi[2], 1 - pi[2]) < 1e-6
    from_the_cut = nd.VonMises("y", loc=np.pi, concentration=8).log_cdf(wrapped(np.pi + OFFSETS[1]))
    assert np.exp(from_the_cut) < 0.02


@pytest.mark.parametrize("prior", [nd.VonMises, nd.Normal])
def test_psi_is_taken_over_one_turn(prior):
    post = fit(np.pi, prior)
    pull = 8 * np.exp(1j * OFFSETS).sum()
    exact = stats.vonmises.cdf(wrapped(post["a"] - np.pi - np.angle(pull)), abs(pull))
    assert cq.local(post, "a", max_draws=400).table.psi[0] == pytest.approx(np.median(exact), abs=1e-3)


def test_a_split_of_a_direction_gives_its_reason():
    table = cq.split(fit(np.pi, nd.Normal), "a").table
    assert table.p_value.isna().all()
    assert "repeats with every turn" in table.reason[0]


@pytest.mark.parametrize(("concentration", "is_uniform"), [(8, True), (5, False)])
@pytest.mark.parametrize("step", [None, np.pi / 8])
def test_pi_is_uniform_and_rises_through_the_cut(concentration, is_uniform, step):
    rng = np.random.default_rng(3)
    offsets = rng.vonmises(0, 8, 2000)
    angles = wrapped(3.1 + offsets)
    data = angles if step is None else step * np.round(angles / step)
    term = Term.of(nd.VonMises("y", loc=3.1, concentration=concentration, observed=data, rounded_to=step))
    params = {name: value.batched for name, value in term.params.items()}
    with np.errstate(all="ignore"):
        pi = np.exp(term.family.pivot(rng, term.node.observed[:, None], **params)[0][:, 0])
    assert (stats.kstest(pi, "uniform").pvalue > 1e-4) == is_uniform
    assert stats.spearmanr(pi, offsets).statistic > 0.85
