"""ψ of a count is a sum over a window of values. A likelihood that outreaches it has none."""

import numpy as np
import pytest

import critique as cq
import graphmod as gm
import nodes as nd


def test_a_sum_cut_short_below_the_draw_is_not_reported():
    k = nd.Poisson("k", rate=1e6)
    y = nd.Normal("y", mean=k, sd=7500, observed=1e6 - 50_000)
    post = gm.Posterior.from_arrays(gm.Model(y), {k: 1e6 + np.arange(8.0)[None]}, {})
    with pytest.warns(gm.ConvergenceWarning):
        found = cq.local(post, "k")
    assert np.isnan(found.psi).all()
    assert "50,000 values" in found.reason.item()
