"""A child of one element says nothing about the other elements of the plate."""

import numpy as np
from support.montecarlo import errors

import graphmod as gm
import nodes as nd


def test_a_value_that_one_child_forbids_stays_open_to_other_elements():
    k = nd.Poisson("k", rate=2, upper=20, size=3)
    post = gm.Model(nd.Binomial("y", n=k[0], p=0.5, observed=3)).sample(seed=1, draws=100, warmup=20)
    assert errors(post["k"], np.array([4, 2, 2])) < 4
