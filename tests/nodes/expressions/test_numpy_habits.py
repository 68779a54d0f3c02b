"""What a NumPy user writes gives, for nodes, what it gives for arrays."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import graphmod as gm
import nodes as nd

MASK = np.array([True, False, True, True])
WEIGHTS = np.arange(8.0).reshape(2, 4)
HABITS = {
    "sum": lambda v, m: np.sum(m, axis=0) + v.sum() + m.sum(1)[0],
    "mean": lambda v, m: np.mean(m, axis=-1) + v.mean(),
    "extremes": lambda v, m: np.max(m, 0) - np.min(v),
    "dot": lambda v, m: np.dot(WEIGHTS, v) + np.dot(v, v) + np.dot(2.0, v[0]),
    "cumsum": lambda v, m: np.cumsum(v) + np.cumsum(m, axis=0) + 2 * np.cumsum(m, -1),
    "flat cumsum": lambda v, m: np.cumsum(m) - m.ravel(),
    "diff": lambda v, m: np.diff(m, 2) + np.diff(m, axis=0).sum(),
    "clip": lambda v, m: np.clip(m, -0.5, v) + np.clip(v, None, 0.2),
    "where": lambda v, m: np.where(MASK, v, 0.0) + np.where(m > 0, 1.0, v),
    "joins": lambda v, m: np.concatenate([np.stack([v, WEIGHTS[0]]), m], axis=0),
    "logic": lambda v, m: 1.0 * (((v > 0) & (m < 0.5)) | ~(m > -1)),
    "logic with arrays": lambda v, m: 1.0 * (MASK & (v > 0)) + 2.0 * (~MASK | (v > 0)),
    "shape": lambda v, m: v * np.shape(m)[0] * np.ndim(m),
}


@pytest.fixture(scope="module")
def plates():
    return nd.Normal("v", mean=0, sd=1, size=4), nd.Normal("m", mean=0, sd=1, size=(3, 4))


@pytest.mark.parametrize("habit", HABITS)
def test_a_habit_matches_numpy(habit, plates):
    drawn = gm.Model(*plates, nd.Deterministic("d", HABITS[habit](*plates))).simulate(seed=1, draws=20)
    expected = [HABITS[habit](v, m) for v, m in zip(drawn["v"], drawn["m"], strict=True)]
    np.testing.assert_allclose(drawn["d"], expected, atol=1e-12)


def test_softmax_does_not_overflow(plates):
    drawn = gm.Model(nd.Deterministic("p", nd.softmax(1000 + plates[1]))).simulate(seed=1)
    np.testing.assert_allclose(drawn["p"], special.softmax(drawn["m"], axis=-1))


def test_a_column_joins_a_condition(plates):
    drawn = gm.Model(nd.Deterministic("d", pd.Series(MASK) & (plates[0] > 0))).simulate(seed=1, draws=9)
    np.testing.assert_array_equal(drawn["d"], MASK & (drawn["v"] > 0))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda v: v > 0 & v, "'v' is not always 0 or 1"),
        (lambda v: np.sum(v, keepdims=True), r"numpy.sum takes only \(x, axis\)"),
        (lambda v: np.median(v), "'v' has no value before sampling"),
        (lambda v: nd.cumsum(v[np.zeros(5000, int)]), "with RandomWalk"),
    ],
)
def test_refusals(mistake, message, plates):
    with pytest.raises(nd.ModelError, match=message):
        mistake(plates[0])


def test_a_random_walk_has_the_exact_posterior():
    data, sums = np.array([0.3, 1.9, 1.2, 3.5, 2.8]), np.tri(5)
    walk = nd.cumsum(nd.Normal("step", mean=0, sd=1, size=5))
    post = gm.Model(nd.Normal("y", mean=walk, sd=0.7, observed=data)).sample(seed=1, draws=500)
    covariance = sums @ np.linalg.inv(np.eye(5) + sums.T @ sums / 0.49) @ sums.T
    errors = (post[walk].mean(axis=(0, 1)) - covariance @ data / 0.49) / np.sqrt(
        covariance.diagonal() / 16_000
    )
    assert np.abs(errors).max() < 4


def test_a_fit_takes_lists_and_explains_elements(plates):
    post = gm.Model(*plates).sample(seed=1, draws=20)
    assert post.summary(["v", "m"]).equals(post.summary("v", "m"))
    with pytest.raises(nd.ModelError, match=r"'v\[2\]' is an element"):
        post["v[2]"]
