"""Warm-up restarts stranded chains. It must not take a wide mode for a poor one."""

import numpy as np

import graphmod as gm
import nodes as nd


def test_chains_in_a_wide_mode_are_not_moved_to_a_high_narrow_one():
    slab = nd.Bernoulli("slab", p=0.3)
    theta = nd.Normal("theta", mean=0, sd=nd.where(slab, 1.0, 0.01), size=40)
    y = np.tile([-1.6, 1.6], 20)  # the slab is 50,000 times as probable
    post = gm.Model(nd.Normal("y", mean=theta, sd=1, observed=y)).sample(seed=1, draws=100)
    assert post["slab"].any()
    assert not post.converged or post["slab"].mean() > 0.99


def test_a_chain_in_a_negligible_mode_is_restarted():
    mu = nd.Normal("mu", mean=10, sd=1)
    model = gm.Model(nd.Normal("y", mean=mu**2, sd=1, observed=100.0))
    post = model.sample(seed=1, chains=8, draws=20, init={"mu": [10] * 7 + [-10]})
    assert (post["mu"] > 0).all()
