"""Discrete nodes that switch a rate or a probability off, so that a density meets log 0."""

import numpy as np
import pytest
from support.montecarlo import errors

import critique as cq
import graphmod as gm
import nodes as nd


def sample(*nodes):
    return gm.Model(*nodes).sample(seed=1, draws=100, warmup=20)


def test_a_zero_count_may_come_from_a_rate_that_is_switched_off():
    z = nd.Bernoulli("z", p=0.6, size=3)
    post = sample(nd.Poisson("y", rate=1.5 * z, observed=[0, 0, 2]))
    on = 0.6 * np.exp(-1.5)
    assert errors(post["z"][..., :2], on / (on + 0.4)) < 4
    assert post["z"][..., 2].all()


@pytest.mark.parametrize("seen", [0, 1])
def test_an_indicator_may_itself_be_a_probability(seen):
    z = nd.Bernoulli("z", p=0.5, size=20)
    post = sample(nd.Bernoulli("y", p=z, observed=np.full(20, seen)))
    assert (post["z"] == seen).all()
    part = post.model.joint.view(z).parts[0]
    density = part.bind(post.state(np.arange(1)), part.log_likelihood)
    with np.errstate(all="ignore"):
        assert (density(np.full((20, 1), float(seen))) == 0).all()


def test_no_successes_do_not_allow_a_negative_probability():
    p = nd.Uniform("p", lower=0, upper=1)
    post = sample(nd.Binomial("y", n=5, p=p, observed=0))
    found = cq.local(post, "p", method="trapezoid", max_draws=10)
    np.testing.assert_allclose(found.psi, 1 - (1 - found.values) ** 6, atol=1e-3)
