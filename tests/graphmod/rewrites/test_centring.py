"""Centring changes the joint density by its Jacobian alone."""

import numpy as np
import pytest

import graphmod as gm
import nodes as nd
from graphmod.analysis.state import State
from graphmod.rewrites.centring import centring

GROUP, X = np.array([0, 1, 2, 2, 1, 0]), np.linspace(-1, 1, 6)
FORMS = {
    "usual": lambda mu, tau, z: (mu + tau * z)[GROUP],
    "reversed": lambda mu, tau, z: (z * tau + mu)[GROUP] * X,
    "indexed first": lambda mu, tau, z: mu + tau * z[GROUP],
    "named": lambda mu, tau, z: mu + nd.Deterministic("effect", tau * z)[GROUP],
    "among other terms": lambda mu, tau, z: tau * z[GROUP] + mu + mu * X,
}


@pytest.mark.parametrize("form", FORMS)
def test_the_density_changes_by_the_jacobian(form):
    mu, tau, z = (
        nd.Normal("mu", mean=0, sd=2),
        nd.HalfNormal("tau", sd=1),
        nd.Normal("z", mean=0, sd=1, size=3),
    )
    model = gm.Model(nd.Normal("y", mean=FORMS[form](mu, tau, z), sd=1, observed=X))
    rewrite = centring(model)
    state = model.prior_state(np.random.default_rng(0), 5)
    assert list(rewrite.renamed) == ["z"]
    centred = State(5, rewrite.starts(state) | {rewrite.node("y"): state[model["y"]]})
    assert np.allclose(
        rewrite.after.joint.log_density(centred), model.joint.log_density(state) - 3 * np.log(state[tau])
    )
    assert np.allclose(centred[rewrite.expression(z)], state[z])


def test_a_z_that_is_also_used_bare_is_left_alone():
    tau, z = nd.HalfNormal("tau", sd=1), nd.Normal("z", mean=0, sd=1, size=6)
    assert not centring(gm.Model(nd.Normal("y", mean=tau * z + nd.exp(z), sd=1, observed=X))).renamed


def test_nested_and_separate_effects_are_all_centred():
    """Members wait for their group, and a member's scale may be a node that the group's rewrite rebuilds."""
    tau = nd.HalfNormal("tau", sd=2)
    observed = []
    scales = {}
    for g in range(3):
        group = nd.Deterministic(f"group{g}", 1 + tau * nd.Normal(f"z{g}", mean=0, sd=1))
        spread = nd.LogNormal(f"spread{g}", mu=group, sd=0.5)
        scales[f"z{g}"] = tau
        for name, location, scale in ((f"u{g}", group, tau), (f"v{g}", 2, spread)):
            member = location + scale * nd.Normal(name, mean=0, sd=1)
            observed.append(nd.Normal(f"y_{name}", mean=member, sd=1, observed=g))
            scales[name] = scale
    model = gm.Model(observed)
    rewrite = centring(model)
    assert set(rewrite.renamed) == set(scales)
    assert len(rewrite.steps) <= 3
    state = model.prior_state(np.random.default_rng(0), 5)
    centred = State(5, rewrite.starts(state) | {rewrite.node(y.name): state[y] for y in observed})
    log_jacobian = sum(np.log(state[scale]) for scale in scales.values())
    assert np.allclose(
        rewrite.after.joint.log_density(centred), model.joint.log_density(state) - log_jacobian
    )
    for name in scales:
        assert np.allclose(centred[rewrite.expression(name)], state[model[name]])
