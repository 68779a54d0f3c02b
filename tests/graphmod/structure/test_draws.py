"""One pass over the draws: chunks, replicates and the check on memory."""

import pickle

import numpy as np
import pytest

import graphmod as gm
import nodes as nd
from graphmod.runtime import memory

VALUES = np.arange(60.0).reshape(2, 10, 3)


@pytest.fixture
def post(monkeypatch):
    monkeypatch.setattr(memory, "CHUNK_VALUES", 18)
    x = nd.Normal("x", mean=0, sd=1, size=3)
    return gm.Posterior.from_arrays(gm.Model(x), {x: VALUES}, {})


def test_chunks_are_joined_in_order(post):
    x = post.model["x"]
    rows = []

    def function(state):
        rows.append(state.rows)
        return np.log(state[x]), state[x].sum(axis=0).astype(int), np.ones(1)

    logs, sums, ones = post.map(function, [x])
    assert rows == [6, 6, 6, 2]
    assert np.allclose(np.exp(logs).T, VALUES.reshape(20, 3))
    assert sums.dtype == int and sums.tolist() == VALUES.sum(axis=-1).ravel().tolist() and ones.shape == (20,)


def test_draws_are_spaced_or_given(post):
    first = post.model["x"][0]
    assert post.map(lambda state: state[first], [first], 4).tolist() == [0, 15, 30, 45]
    assert post.map(lambda state: state[first], [first], np.array([19, 1])).tolist() == [57, 3]


def test_a_replicate_has_one_value_in_all_that_use_it(post):
    fresh = post.model["x"].replicate()
    needs = [fresh + 1, 2 * fresh]
    plus, twice = post.map(
        lambda state: tuple(state[each] for each in needs), needs, rng=np.random.default_rng(1)
    )
    assert np.allclose(plus - 1, twice / 2) and len(np.unique(plus)) == plus.size


def test_results_too_large_are_refused(post, monkeypatch):
    monkeypatch.setattr(memory, "total_memory", lambda: 1e6)
    with pytest.raises(nd.ModelError, match="20 draws of a grid"):
        post.map(lambda state: np.zeros((10_000, state.rows)), [post.model["x"]], what="a grid")


def test_a_memo_is_computed_once_and_not_pickled(post):
    calls = []

    def count(fit, step):
        calls.append(step)
        return len(calls)

    assert [post.memo(count, step) for step in (1, 2, 1)] == [1, 2, 1]
    assert np.array_equal(pickle.loads(pickle.dumps(post))["x"], VALUES)
