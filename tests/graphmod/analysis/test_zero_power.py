"""The constant term of a polynomial in a node."""

from support.montecarlo import errors

import graphmod as gm
import nodes as nd


def test_a_node_to_the_power_zero_learns_nothing():
    x = nd.Uniform("x", lower=1, upper=3)
    post = gm.Model(nd.Poisson("y", rate=x**0, observed=[5, 6])).sample(seed=1, draws=100, warmup=20)
    assert errors(post["x"], 2) < 4
