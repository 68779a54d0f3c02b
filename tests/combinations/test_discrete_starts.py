"""Starts for plates of discrete nodes, most of whose settings the data rule out."""

import numpy as np

import graphmod as gm
import nodes as nd
from support.montecarlo import errors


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
