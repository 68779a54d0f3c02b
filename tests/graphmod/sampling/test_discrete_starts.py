"""Starts for plates of discrete nodes, most of whose settings the data rule out."""

import numpy as np
from support.montecarlo import errors

import graphmod as gm
import nodes as nd


def test_structural_zeros_marked_by_one():
    y = np.tile([0, 3], 40)
    empty = nd.Bernoulli("empty", p=0.5, size=80)
    post = gm.Model(nd.Poisson("y", rate=2 * (1 - empty), observed=y)).sample(seed=1, draws=50, warmup=5)
    assert not post["empty"][..., 1::2].any()
    assert errors(post["empty"][..., ::2].mean(axis=-1), 1 / (1 + np.exp(-2))) < 4


def test_classes_that_each_rule_out_one_reading():
    y = np.tile([0, 1, 2], 20)
    z = nd.Categorical("z", p=np.ones(3) / 3, size=60)
    readings = nd.stack((1 - np.eye(3)) / 2)
    post = gm.Model(nd.Categorical("y", p=readings[z], observed=y)).sample(seed=1, draws=10, warmup=5)
    assert (post["z"] != y).all()


def test_a_switch_starts_at_values_that_its_prior_makes_rare():
    slab = nd.Bernoulli("slab", p=0.001)
    theta = nd.Normal("theta", mean=0, sd=nd.where(slab, 1.0, 0.01), size=40)
    y = np.tile([-2.0, 2.0], 20)  # the slab is e^19 times as probable
    post = gm.Model(nd.Normal("y", mean=theta, sd=1, observed=y)).sample(seed=1, draws=100)
    assert post["slab"].any()
    assert not post.converged or post["slab"].mean() > 0.99
