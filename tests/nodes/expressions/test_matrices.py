"""What the matrix functions refuse, where they fail, and what each result depends on."""

import numpy as np
import pytest

import nodes as nd
from graphmod.analysis.owners import Dependence, spelt_out
from nodes.expressions.expr import evaluate

X = nd.Normal("x", mean=0, sd=1, size=3)


def test_one_bad_matrix_spoils_only_itself():
    factor = nd.cholesky(X[:, None, None] * np.eye(2))
    values = evaluate(factor, {X: np.array([[4.0, 1.0], [-1.0, 9.0], [1.0, 1.0]])})
    np.testing.assert_array_equal(values[:, 0, 0], [[2, 1], [np.nan, 3], [1, 1]])


def test_each_matrix_of_a_stack_depends_on_its_own_elements():
    inverse = nd.inv(X[:, None, None] * np.eye(2) + 1)
    owners = spelt_out(Dependence(X).of(inverse), inverse.shape)
    assert [set(each.ravel()) - {-1} for each in owners] == [{0}, {1}, {2}]


def test_each_column_of_a_solution_depends_on_its_own_column():
    solution = nd.solve(nd.HalfNormal("s", sd=1) * np.eye(2) + 1, X * np.ones((2, 1)))
    owners = spelt_out(Dependence(X).of(solution), solution.shape)
    assert [set(each.ravel()) for each in owners.swapaxes(0, 1)] == [{0}, {1}, {2}]


def test_shapes_are_checked():
    with pytest.raises(nd.ModelError, match=r"inv takes square matrices.*'x' has shape \(3,\)"):
        nd.inv(X)
    with pytest.raises(nd.ModelError, match="one row per row"):
        nd.solve(np.eye(2), X)
