"""JAX's operations become expressions with the same values. Importing a model compares each of them with JAX's."""

import pickle

import numpy as np
import pytest

import nodes as nd
from graphmod.importers.numpyro import model_of
from nodes.expressions import ops
from nodes.expressions.expr import Constant, evaluate, subexpressions
from nodes.node import unnamed

numpyro = pytest.importorskip("numpyro")
jax = pytest.importorskip("jax")
jnp = jax.numpy
dist = numpyro.distributions
lax = jax.lax
special = jax.scipy.special

GROUP = np.array([2, 0, 0, 1, 2])
DESIGN = np.random.default_rng(0).normal(size=(5, 3))


def covariance(m):
    return m @ m.T + jnp.eye(3)


def smoothed(v, reverse):
    def step(carry, item):
        level, before, count = carry
        level = 0.5 * level + v[count % 3] * item + before[0]
        return (level, before[::-1] * v[0], count + 1), level - before

    (level, _, _), path = lax.scan(step, (v[1], v[:2], 0), DESIGN[:, 0], reverse=reverse)
    return path + level


def lagged(v):
    return lax.scan(lambda carry, item: ((item, carry[0]), item - carry[0] * carry[1]), (0.5, 2.0), v)[1]


# Each takes a vector of 3 reals, a 3 by 3 matrix of them, and 5 labels from 0 to 2.
WITH_RULES = {
    "arithmetic": lambda v, m, z: (
        (v - 2) / (1 + v**2) * -v + jnp.abs(v) ** v + 2.0**v + lax.rsqrt(jnp.exp(v))
    ),
    "whole numbers": lambda v, m, z: (
        (z + 49) // 7 + (z - 2) % 2 + (3 * v[0]).astype(int) + 49 // jnp.array(49)
    ),
    "logic": lambda v, m, z: jnp.where((v > 0) & ~(v >= 1) | (v[0] != v) ^ (v <= -1), v, jnp.all(v < 0.3)),
    "links": lambda v, m, z: (
        special.logit(jax.nn.sigmoid(v) / 2) + jax.nn.softplus(v) * jax.nn.log_sigmoid(v)
    ),
    "normal": lambda v, m, z: special.ndtr(v) + special.log_ndtr(v) + special.ndtri(special.expit(v)),
    "special": lambda v, m, z: (
        special.xlogy(z[:3], v**2) + special.digamma(v**2) + special.i0e(v) + jnp.floor(v)
    ),
    "limits": lambda v, m, z: jnp.clip(v, -0.2, 0.3) + jax.nn.relu(v) + jnp.logaddexp(v, 1.0),
    "normalising": lambda v, m, z: jax.nn.softmax(m, 0) + jax.nn.log_softmax(m) + special.logsumexp(m, 1),
    "reductions": lambda v, m, z: m.prod(0) + m.max(1) + m.min() + m.var(0) + lax.cumsum(m, 1, reverse=True),
    "moves": lambda v, m, z: (
        jnp.tile(m.T[::-1, ::2], (2, 1)).reshape(3, 4) + jnp.roll(jnp.repeat(v, 4), 1)[:4]
    ),
    "joins": lambda v, m, z: jnp.concatenate([jnp.stack(jnp.split(v, 3)[::-1], 1), m, jnp.zeros((0, 3))]),
    "padding": lambda v, m, z: lax.pad(m, v[0], [(1, -1, 1), (0, 2, 0)]),
    "triangles": lambda v, m, z: jnp.tril(m, -1) + jnp.diag(v) + jnp.diag(m) + jnp.trace(m),
    "by data": lambda v, m, z: m[GROUP, -GROUP] + m[:, GROUP].sum(0) + jnp.take(v, GROUP) + v[GROUP + 1],
    "with filling": lambda v, m, z: (
        v.at[GROUP + 1].get(mode="fill", fill_value=7.0) + jnp.take(v, z + 1, fill_value=4)
    ),
    "by labels": lambda v, m, z: m[z, GROUP] + m[z, z[::-1]] + v[z[0]] + v[z - 1] + m[z][:, 1] + v[z + 1],
    "along an axis": lambda v, m, z: (
        jnp.take_along_axis(m, z[:3, None], 1) + jax.vmap(lambda r, k: r[k])(m, z[2:])
    ),
    "updates": lambda v, m, z: m.at[1].set(v).at[GROUP, 0].add(v[GROUP]).at[jnp.array([0, 7]), 1:].set(3.0),
    "blocks": lambda v, m, z: lax.dynamic_update_slice(m, lax.dynamic_slice(m, (z[0], z[1]), (2, 2)), (2, 0)),
    "products": lambda v, m, z: DESIGN @ m @ v + v @ DESIGN.T + jnp.outer(v, v).sum() + (m @ DESIGN.T)[0],
    "batched products": lambda v, m, z: jnp.einsum("ij,kij->ki", m, m[:, None] * m),
    "factors": lambda v, m, z: jnp.linalg.cholesky(covariance(m)) + jnp.linalg.inv(covariance(m)),
    "solutions": lambda v, m, z: (
        jnp.linalg.solve(covariance(m), v) + jax.scipy.linalg.cho_solve((covariance(m), True), v)
    ),
    "from the right": lambda v, m, z: lax.linalg.triangular_solve(m, m, unit_diagonal=True),
    "branches": lambda v, m, z: (
        lax.switch(z[0], [jnp.sin, jnp.cos, jnp.tanh], v) + lax.cond(True, jnp.exp, jnp.sin, v)
    ),
    "forwards": lambda v, m, z: smoothed(v, False),
    "backwards": lambda v, m, z: smoothed(v, True),
    "lags": lambda v, m, z: lagged(v),
    "fixed noise": lambda v, m, z: (
        v * jax.random.uniform(jax.random.key(3), (3,)) * jnp.fft.fft(GROUP[:3]).real
    ),
}
WITHOUT_RULES = {
    "sort": lambda v, m, z: jnp.sort(v),
    "while": lambda v, m, z: lax.while_loop(lambda x: x < 9, lambda x: 2 * x, 1 + v[0] ** 2),
    "spectrum": lambda v, m, z: jax.jit(spectrum)(v),
    "cumprod": lambda v, m, z: lax.scan(lambda carry, row: (carry + jnp.cumprod(carry * row),) * 2, v, m)[1],
}


def spectrum(v):
    return jnp.abs(jnp.fft.fft(v))


def computing(functions):
    def model():
        v = numpyro.sample("v", dist.Normal(0, 1).expand([3]))
        m = numpyro.sample("m", dist.Normal(0, 1).expand([3, 3]))
        z = numpyro.sample("z", dist.Categorical(np.full(3, 1 / 3)).expand([5]))
        for name, function in functions.items():
            numpyro.deterministic(name, function(v, m, z))

    return model


def losses(model):
    return {each["name"]: each["lost"] for each in model.translation if each["lost"]}


def test_operations_with_rules_lose_nothing():
    with pytest.warns(UserWarning, match="indexes 'v', of shape .3,., out of range") as caught:
        model = model_of(computing(WITH_RULES))
    assert sum("out of range" in str(each.message) for each in caught) == 1
    assert model.nodes.keys() >= WITH_RULES.keys()
    assert losses(model) == {}


def test_other_operations_are_opaque_and_survive_pickling():
    model = model_of(computing(WITHOUT_RULES))
    assert losses(model).keys() == WITHOUT_RULES.keys()
    assert all("opaque" in lost and name in lost for name, lost in losses(model).items())
    again = pickle.loads(pickle.dumps(model))
    rng = np.random.default_rng(1)
    v = rng.normal(size=(3, 3))
    m = rng.normal(size=(3, 3, 1))
    for name in ("sort", "cumprod"):
        first, second = (evaluate(each[name], {each["v"]: v, each["m"]: m}) for each in (model, again))
        np.testing.assert_array_equal(first, second)
    np.testing.assert_array_equal(evaluate(again["sort"], {again["v"]: v}), np.sort(v, axis=0))


def test_a_wrong_rule_for_an_operation_is_caught(monkeypatch):
    from graphmod.importers.numpyro import scalars

    monkeypatch.setitem(scalars.ANY_TYPE, "tanh", nd.expit)
    with pytest.raises(nd.ModelError, match="translation of 'bent' does not match NumPyro"):
        model_of(computing({"bent": lambda v, m, z: jnp.tanh(v)}))


def test_a_deterministic_site_without_a_translation_costs_only_itself():
    model = model_of(computing({"power": lambda v, m, z: spectrum(v)}))
    assert "power" not in model.nodes
    assert "complex numbers" in losses(model)["power"]


def test_lags_in_a_scan_are_look_ups_and_not_a_loop():
    parts = subexpressions(model_of(computing({"lags": WITH_RULES["lags"]}))["lags"])
    assert not any(isinstance(part, ops.Call) for part in parts)


def test_the_arguments_name_covariates_and_groups():
    def model(table, design, county):
        a = numpyro.sample("a", dist.Normal(0, 1).expand([len(np.unique(county)), 2]))
        b = numpyro.sample("b", dist.Normal(0, 1).expand([3]))
        numpyro.deterministic("by group", a[county - 1, 0])
        numpyro.deterministic("slope", b[0] * table["dose"])
        numpyro.deterministic("column", b[1] * design[:, 2])
        numpyro.deterministic("matrix", jnp.dot(b, design.T))

    found = model_of(model, ({"dose": jnp.linspace(0.1, 0.9, 5)}, DESIGN), {"county": GROUP + 1})

    def constant_in(name):
        return next(part for part in subexpressions(found[name]) if isinstance(part, Constant))

    assert unnamed(found["by group"]).index_name == "county"
    assert constant_in("slope").name == "dose"
    assert constant_in("column").name == "design[:, 2]"
    (product,) = unnamed(found["matrix"]).args
    assert isinstance(product, ops.MatMul)
    assert product.args[0].columns == ("design[:, 0]", "design[:, 1]", "design[:, 2]")
