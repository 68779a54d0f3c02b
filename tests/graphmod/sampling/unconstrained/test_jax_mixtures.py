"""Under JAX, mixtures, extra zeros and ordered nodes have NumPy's density, and a gradient that matches it."""

from functools import partial

import numpy as np
import pytest

import graphmod as gm
import nodes as nd
from graphmod.sampling.unconstrained.density import FreeDensity

pytest.importorskip("numpyro")
import jax  # noqa: E402

from graphmod.sampling.unconstrained.jax_backend import differentiable, double_precision  # noqa: E402
from graphmod.sampling.unconstrained.nuts_chains import potential  # noqa: E402


def model():
    """Each node has a formula that is infinite, or NaN, where it is not chosen."""
    m = nd.Normal("m", mean=0, sd=1)
    w = nd.expit(m)
    apart = [nd.Normal("a", mean=m, sd=1), nd.LogNormal("b", mu=m, sd=1)]
    cuts = nd.Exponential("cuts", rate=1, size=2, ordered=True)
    return gm.Model(
        nd.Mixture("mixed", p=[w, 1 - w], components=apart, observed=[-1, 1]),
        nd.LogNormal("mass", mu=m, sd=1, hurdle=w, observed=[0, 2]),
        nd.Exponential("new", rate=1, hurdle=w),
        nd.OrderedLogistic("ordinal", eta=m, cutpoints=cuts, observed=[0, 1, 2]),
    )


def test_density_and_gradient():
    rng = np.random.default_rng(1)
    density = FreeDensity(model(), "nuts", rng, {})
    point = density.starts(rng, 1, {})
    steps = 1e-6 * np.eye(density.size)
    slopes = (density.log_density(point + steps) - density.log_density(point - steps)) / 2e-6
    terms = {node: differentiable(term) for node, term in density.terms.items()}
    function = jax.value_and_grad(partial(potential, density, terms))
    with double_precision():
        value, gradient = jax.jit(function, compiler_options={"xla_backend_optimization_level": 0})(
            point[:, 0]
        )
    assert -float(value) == pytest.approx(density.log_density(point)[0])
    np.testing.assert_allclose(-np.asarray(gradient), slopes, rtol=1e-5, atol=1e-6)
