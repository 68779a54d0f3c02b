"""Which location and which matrix centring finds, however the effect is written."""

import numpy as np
import pytest

import graphmod as gm
import nodes as nd
from graphmod.analysis.state import State
from graphmod.rewrites.centring import centring

ROWS = 4
G = np.array([0, 1, 2, 3, 3, 2, 1, 0])
H = np.array([0, 0, 1, 1, 2, 2, 0, 1])
X = np.linspace(-1, 1, 8)
U = np.array([0.5, -1.0, 2.0, 0.3])
SCHOOL = np.array([0, 0, 1, 1])

a, b, c = (nd.Normal(name, mean=0, sd=2) for name in "abc")
beta = nd.Normal("beta", mean=0, sd=2, size=2)
tau = nd.HalfNormal("tau", sd=1)
sd = nd.HalfNormal("sd", sd=1, size=2)
factor = nd.LKJCholesky("factor", order=2, eta=2)
corr = nd.LKJ("corr", order=2, eta=2)
L = sd[:, None] * factor


def standard(*shape, name="z", **more):
    return nd.Normal(name, mean=0, sd=1, size=shape, **more)


z = standard(4)
tall = standard(4, 2)
wide = standard(2, 4)


def centred(mean, *more):
    """The rewrite, and a state of each model, once they are seen to have the same joint distribution."""
    model = gm.Model(nd.Normal("y", mean=mean, sd=1, observed=np.ones(mean.shape)), *more)
    rewrite = centring(model)
    before = model.prior_state(np.random.default_rng(0), ROWS)
    after = State(ROWS, rewrite.starts(before))
    for node in rewrite.after.stochastic:
        after[node] = after[node] if node in after else before[model[node.name]]
    for name, node in model.nodes.items():
        assert rewrite.expression(name).shape == node.shape
        assert np.allclose(after[rewrite.expression(name)], before[node]), name
    assert np.allclose(after[rewrite.node("y").params["mean"]], before[mean])
    log_jacobian = sum(log_scale(rewrite.node(name), after) for name in rewrite.renamed)
    assert np.allclose(rewrite.after.joint.log_density(after), model.joint.log_density(before) - log_jacobian)
    return rewrite, before, after


def log_scale(node, state):
    if "cholesky" in node.params:
        matrices = np.moveaxis(state.full(node.params["cholesky"]), -1, 0)
        return node.size / node.shape[-1] * np.linalg.slogdet(matrices)[1]
    return np.log(state.full(node.params["sd"] * np.ones(node.shape))).reshape(-1, ROWS).sum(axis=0)


def agree(found, after, expected, before):
    return np.allclose(*np.broadcast_arrays(after[found], before[nd.stack([expected])[0]]))


LOCATIONS = {
    "effect first": (tau * z + a + b * U, a + b * U),
    "effect last": (a + b * U + tau * z, a + b * U),
    "grouped": (a + (tau * z + b * U), a + b * U),
    "subtracted": (tau * z - (b * U - a) - c, a - b * U - c),
    "looked up": (a + b * U[G] + tau * z[G], a + b * U),
    "looked up whole": (tau * z[G] + (b * U)[G] + a, a + b * U),
    "looked up half way": ((a + tau * z)[G] + b * U[G] + c * X, a + b * U),
    "among terms for rows": (c * X + tau * z[G] - (c * X**2 - b * U[G]) + a, a + b * U),
    "by a design matrix": (np.c_[np.ones(8), U[G]] @ beta + c * X + tau * z[G], beta[0] + beta[1] * U),
    "by broadcasting": (c * X + b * U[:, None] + tau * z[:, None], b * U),
    "an intercept added directly": (a + tau * z[G] + c * X, a),
    "the regression's intercept": (a + c * X + tau * z[G], 0.0),
    "a design with a term for rows": (np.c_[X, U[G]] @ beta + tau * z[G], 0.0),
    "a group without rows": (b * U[G % 3] + c * X + tau * z[G % 3], 0.0),
    "a named effect": (nd.Deterministic("e", tau * z)[G] + a + b * U[G], 0.0),
    "a sum that is used twice": ((s := tau * z + a) + b * U + nd.exp(s), a),
    "home and away": (b * U[G] + tau * z[G] + tau * z[G[::-1] // 2], 0.0),
    "terms that two uses share": (nd.stack([tau * z + b * U + a, a + tau * z + c * U]), a),
}


@pytest.mark.parametrize("form", LOCATIONS)
def test_the_location_is_what_has_one_value_for_each_effect(form):
    mean, location = LOCATIONS[form]
    rewrite, before, after = centred(mean)
    assert agree(rewrite.node("z").params["mean"], after, location, before)
    assert not agree(rewrite.node("z").params["mean"], after, location + 0.1 * tau, before)


@pytest.mark.parametrize("order", [1, -1])
def test_a_coarser_effect_is_in_the_location_and_a_crossed_one_is_not(order):
    terms = [a, sd[0] * standard(2, name="school")[SCHOOL[G]], tau * z[G], sd[1] * standard(3, name="day")[H]]
    rewrite, _, _ = centred(sum(terms[::order]))
    parents = {parent.name for parent in rewrite.after.parents(rewrite.node("z"))}
    assert len(rewrite.renamed) == 3 and parents == {"school", "tau"}
    assert a.name in {parent.name for parent in rewrite.after.parents(rewrite.node("school"))}


def test_the_log_of_no_exposure_is_no_location():
    offset = np.array([0.0, -np.inf, 1.0, 2.0])
    y = nd.Poisson("y", rate=nd.exp(offset + tau * z + b * U), observed=[1, 0, 2, 3])
    assert np.isfinite(gm.Model(y).sample(seed=1, chains=4, draws=5, warmup=5)["z"]).all()


def packed():
    entries = nd.Deterministic("packed", L[np.tril_indices(2)])
    return nd.stack([[entries[0], 0.0], [entries[1], entries[2]]])


def slopes(effects):
    return effects[G, 0] + effects[G, 1] * X


ROTATION = np.array([[0.6, 0.8], [0.8, -0.6]])
VECTORS = {
    "(L @ z).T": (slopes((L @ wide).T), 0.0),
    "z @ L.T": (slopes(beta + tall @ L.T), beta),
    "components first": (slopes((L @ wide + beta[:, None]).T), beta),
    "sds after": (slopes(sd * (tall @ factor.T) + beta), beta),
    "sds after a transpose": (slopes((factor @ wide).T * sd), 0.0),
    "sds as a column": (slopes((sd[:, None] * (factor @ wide)).T), 0.0),
    "rows of z looked up": (((beta + tall[G] @ L.T) * np.c_[X**0, X]).sum(axis=1), beta),
    "z reshaped": (slopes(standard(8).reshape(4, 2) @ L.T), 0.0),
    "packed": (slopes(nd.Deterministic("own", beta + (packed() @ wide).T)), beta),
    "not triangular": (slopes(tall @ (L @ ROTATION).T), 0.0),
    "one vector": ((beta + L @ standard(2))[G % 2], beta),
    "a predictor": (slopes(tall @ L.T + beta + U[:, None] * c), beta + U[:, None] * c),
    "a location for each column": (
        a + (v := tall @ L.T)[G, 0] + c * U[G] + (b + v[G, 1]) * X,
        nd.stack([a + c * U, b], -1),
    ),
    "a location for one column": (a + v[G, 0] + b * X + v[G, 1] * X, nd.stack([a, 0.0])),
}


@pytest.mark.parametrize("form", VECTORS)
def test_correlated_effects_become_one_multivariate_normal(form):
    mean, location = VECTORS[form]
    rewrite, before, after = centred(mean)
    node = rewrite.node("z")
    assert isinstance(node, nd.MvNormal) and node.shape in ((4, 2), (2,))
    assert agree(node.params["mean"], after, location, before)
    assert agree(node.family.matrix("cov", node.params), after, L @ L.T, before)
    assert {parent.name for parent in rewrite.after.parents(rewrite.node("y"))}.isdisjoint({"sd", "factor"})


def test_the_factor_may_be_computed():
    rewrite, before, after = centred(slopes(tall @ (sd[:, None] * nd.cholesky(corr)).T))
    node = rewrite.node("z")
    assert agree(node.family.matrix("cov", node.params), after, sd[:, None] * corr * sd, before)


def test_a_holder_with_its_components_first_gives_its_name_and_labels():
    own = nd.Deterministic("own", L @ standard(2, 2), labels=[["level", "slope"], ["p", "q"]])
    rewrite, before, after = centred(own[0, G % 2] + own[1, G % 2] * X)
    node = rewrite.node("z")
    assert node.name == "own" and tuple(node.labels) == (("p", "q"), ("level", "slope"))
    assert np.allclose(after[node], before[own].swapaxes(0, 1))
    assert "L @ z, with components last: z (as own)" in rewrite.note


def process(count):
    gaps = np.subtract.outer(*[np.linspace(0, 1, count)] * 2)
    return nd.cholesky(nd.exp(-((gaps / tau) ** 2)) + 1e-10 * np.eye(count)) @ standard(count)


LEFT = {
    "a known matrix": lambda: slopes(tall @ ROTATION),
    "a matrix that is not square": lambda: (tau * np.c_[X, X**2]) @ standard(2),
    "a singular matrix": lambda: slopes(tall @ (sd[:, None] * sd)),
    "a matrix that may pass through singular": lambda: slopes(tall @ nd.stack([[a, 0.0], [b, tau]])),
    "a matrix with a switch": lambda: slopes(tall @ (L * nd.Bernoulli("on", p=0.9, size=2))),
    "a scale with a switch": lambda: nd.Bernoulli("on", p=0.9) * tau * z,
    "a scale with a zero": lambda: tau * np.arange(4) * z,
    "z also bare": lambda: slopes(tall @ L.T) + tall[G, 0],
    "z by rows and by columns": lambda: L @ (square := standard(2, 2)) + square @ L.T,
    "a long process": lambda: (tau * np.tri(30)) @ standard(30),
    "an ill-conditioned process": lambda: process(8),
}


@pytest.mark.parametrize("form", LEFT)
def test_what_has_no_sound_centred_form_is_left_as_written(form):
    assert not centred(LEFT[form]())[0].renamed
