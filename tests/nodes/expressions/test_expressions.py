"""Expressions give what NumPy gives, draw by draw, and stay inside their stated range."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import nodes as nd
from nodes.expressions.expr import evaluate, substitute

ROWS = 40
NODES = {
    "s": nd.Normal("s", mean=0, sd=2),
    "a": nd.Normal("a", mean=0, sd=2, labels=["x", "y", "z"]),
    "m": nd.Normal("m", mean=0, sd=2, size=(2, 3)),
    "g": nd.Gamma("g", shape=2, rate=1, size=3),
    "u": nd.Uniform("u", lower=-2, upper=[-1, 0.5, 3]),
    "p": nd.Beta("p", a=1, b=1, size=3),
    "z": nd.Categorical("z", p=[0.3, 0.3, 0.4], size=4),
    "k": nd.Bernoulli("k", p=0.5),
}
VALUES = {node: np.moveaxis(node.draw(ROWS, seed=i), 0, -1) for i, node in enumerate(NODES.values())}
CONSTANTS = {
    "np": np,
    "X": np.arange(12.0).reshape(4, 3) - 5,
    "v": np.array([2.0, -1.0, 0.5]),
    "group": np.array([2, 0, 0, 1]),
}
AS_NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in nd.__all__ if hasattr(np, name)},
    expit=special.expit,
    logit=special.logit,
    **{name: getattr(special, name) for name in ("gammaln", "ndtr", "logsumexp")},
    **{name: getattr(np.linalg, name) for name in ("inv", "solve", "cholesky")},
    apply=lambda function, *args, elementwise=False: function(*args),
)
FORMULAS = [
    *(
        "a + s",
        "1 - a",
        "a * m",
        "v * u",
        "u * u[::-1]",
        "a / g",
        "2 / u",
        "v / g",
        "-u",
        "+u",
        "abs(u)",
        "u - p",
    ),
    *(
        "u**2",
        "u**3",
        "u**-1",
        "u**-2",
        "g**-0.5",
        "(g**2) ** 0.25",
        "(u**2) ** 0.5",
        "2**u",
        "g**a",
        "0 * a",
    ),
    *("f.exp(u)", "f.log(p)", "f.sqrt(g)", "f.expit(u)", "f.logit(p)", "f.log(f.exp(a))", "np.tanh(u)"),
    *("np.sin(a)", "np.maximum(u, 0)", "np.minimum(u, p)", "np.arctan(a)", "np.square(u)", "v > a", "z != 1"),
    *("f.where(a > 0, g, u)", "f.where(z == 1, s, 2)", "f.where(v > 0, u, p)", "a <= u"),
    *("a[1]", "a[-1]", "u[group]", "a[group][1:]", "a[:, None] * g", "m[1]", "m[:, group]", "m[..., 0]"),
    *("m[[0, 1], [2, 0]]", "a[v > 0]", "m[None, :, ::2]", "m.T", "m.reshape(3, 2)", "m.reshape(-1)[group]"),
    *("u[z]", "a[z[0]]", "m[k]", "m[:, z]", "m[k, z]", "m[1 - k, group]", "m[[0, 1, 1, 0], z]", "m[..., z]"),
    *("m[k, :, None]", "a[z][group]", "f.stack(v)[z]", "a[[z[0], z[1]]]", "f.stack([u, p])[k]"),
    *("X @ a", "a @ X.T", "a @ g", "g @ p", "m @ a", "m @ m.T", "X @ m.T", "v @ a", "m @ v"),
    *("f.sum(m)", "f.sum(m, axis=0)", "f.mean(m, axis=-1)", "f.mean(u)", "f.max(u)", "f.min(m, axis=1)"),
    *("f.sum(m, axis=(0, 1))", "f.stack([a, g], axis=1)", "f.stack([s, 1.0])", "f.stack([u, v], axis=-1)"),
    *("f.prod(m, axis=0)", "f.prod(g)", "np.prod(u)", "f.logsumexp(m, axis=1)", "f.logsumexp(400 * z)"),
    *("f.gammaln(g)", "f.ndtr(u)", "np.logaddexp(u, p)", "np.arctan2(a, u)", "np.cosh(u)", "np.tan(p)"),
    *("f.inv(m @ m.T + np.eye(2))", "f.cholesky(m @ m.T + np.eye(2))", "np.linalg.inv(g * np.eye(3) + 1)"),
    *("f.solve(g * np.eye(3) + 1, a)", "f.solve(g * np.eye(3) + 1, m.T)", "f.solve(np.eye(3) + 1, a)"),
    *("f.solve(g[:, None, None] * np.eye(2) + 1, m)", "f.cholesky(g[:, None, None] * np.eye(2) + 1)"),
    *("f.apply(np.sort, a)", "f.apply(lambda x, y: x @ y, m, a)", "f.apply(np.hypot, a, s)"),
    "f.apply(lambda x, y: x * v + y, m, s, elementwise=True)",
]


def by_numpy(formula):
    rows = []
    for row in range(ROWS):
        draw = {
            name: VALUES[node][..., row].astype(int if node.integer else float)
            for name, node in NODES.items()
        }
        rows.append(eval(formula, {**CONSTANTS, **draw, "f": AS_NUMPY}))
    return np.stack(rows, axis=-1).astype(float)


def check(expr, expected):
    assert expr.shape == expected.shape[:-1]
    assert_allclose(evaluate(expr, VALUES), expected, rtol=1e-12, atol=1e-12)
    low, high = expr.range
    assert ((low <= expected) & (expected <= high)).all()
    assert not expr.integer or (expected == np.floor(expected)).all()


@pytest.mark.parametrize("formula", FORMULAS)
def test_agrees_with_numpy(formula):
    check(eval(formula, {**CONSTANTS, **NODES, "f": nd}), by_numpy(formula))


def test_a_wrong_expression_fails():
    with pytest.raises(AssertionError):
        check(NODES["a"][::-1], by_numpy("a"))


@pytest.mark.parametrize("operator", ["+", "-", "*", "/", "**", "<", ">="])
@pytest.mark.parametrize(
    "column",
    [
        [1, 2, 3],
        pd.Series([1, 2, 3], index=[9, 4, 7]),
        pd.Series([1, 2, 3], dtype="Int64"),
        pd.Series([1, 2, 3], dtype="category"),
        pd.Index([1, 2, 3]),
    ],
    ids=["list", "series", "nullable", "categorical", "index"],
)
def test_columns_work_on_either_side(column, operator):
    for formula in (f"c {operator} g", f"g {operator} c"):
        expected = by_numpy(formula.replace("c", "np.array([1, 2, 3])"))
        check(eval(formula, {"c": column, **NODES}), expected)


def test_masked_arrays_and_frames_work_on_the_right():
    a, v = NODES["a"], CONSTANTS["v"]
    check(a * np.ma.array(v), by_numpy("v * a"))
    check(a @ pd.DataFrame(CONSTANTS["X"].T), by_numpy("X @ a"))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_labels_look_elements_up(dtype):
    check(NODES["a"].at(pd.Series(["z", "x", "x", "y"], dtype=dtype)), by_numpy("a[group]"))


def test_ranges_are_tight_where_they_can_be():
    low, high = (3 * nd.exp(NODES["u"]) + NODES["p"]).range
    assert_allclose(low[:, 0], 3 * np.exp(-2))
    assert_allclose(high[:, 0], 3 * np.exp([-1, 0.5, 3]) + 1)


def test_depth_costs_no_recursion():
    s = total = link = NODES["s"]
    for i in range(2000):
        total, link = total + 1, nd.Normal(f"x{i}", mean=link, sd=1)
    assert_allclose(evaluate(total, VALUES), VALUES[s] + 2000)
    assert total.range[1] == link.range[1] == np.inf
    assert substitute(total, {s: NODES["k"]}).range[1] == 2001
