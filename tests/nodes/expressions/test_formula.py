"""A recursion gives what a plain loop gives, under NumPy and JAX."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import nodes as nd
from nodes.expressions.expr import Constant, evaluate
from nodes.expressions.formula import recursion

KEEP = nd.Beta("keep", a=2, b=2)
INPUT = nd.Normal("input", mean=0, sd=1, size=(6, 2))
VALUES = {KEEP: KEEP.draw(3, seed=1), INPUT: np.moveaxis(INPUT.draw(3, seed=2), 0, -1)}


def stock():
    def step(carried, items):
        return [nd.sqrt(KEEP) * carried[0] + items[0]], [carried[0].sum()]

    (path,), (before,) = recursion(step, [Constant([1.0, 2.0])], [INPUT], 6)
    return path, before


def by_loop():
    path = [np.array([[1.0], [2.0]]) * np.ones(3)]
    for item in VALUES[INPUT]:
        path.append(np.sqrt(VALUES[KEEP]) * path[-1] + item)
    return np.array(path[1:]), np.array(path[:-1]).sum(axis=1)


def test_a_recursion_is_its_loop():
    for expr, expected in zip(stock(), by_loop(), strict=True):
        assert_allclose(evaluate(expr, VALUES), expected)


def test_jax_runs_it_too():
    backend = pytest.importorskip("graphmod.sampling.unconstrained.jax_backend")
    with backend.double_precision():
        values = {node: backend.JAX.asarray(value) for node, value in VALUES.items()}
        assert_allclose(evaluate(stock()[0], values, backend.JAX), by_loop()[0])


def test_it_can_be_sent_to_a_worker():
    path, keep, inputs = pickle.loads(pickle.dumps((stock()[0], KEEP, INPUT)))
    assert_allclose(evaluate(path, {keep: VALUES[KEEP], inputs: VALUES[INPUT]}), by_loop()[0])


def test_what_is_carried_keeps_its_shape():
    with pytest.raises(nd.ModelError, match=r"carries a value of shape \(\) into one of shape \(2,\)"):
        recursion(lambda carried, items: ([carried[0] + items[0]], []), [Constant(0.0)], [INPUT], 6)
