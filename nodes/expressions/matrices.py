"""Functions of matrices that are expressions. Any axes before the last two hold separate matrices."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nodes.errors import ModelError
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, Op, Range, as_expr
from nodes.numerics.backend import Array, Backend


class OfMatrices(Op):
    """NumPy's "inv", "cholesky" or "solve". It is shaped like the last argument, and NaN where it fails."""

    def __init__(self, function: str, args: Sequence[Expr]) -> None:
        super().__init__(args, args[-1].shape)
        self.function = function

    def compute(self, xp: Backend, *values: Array) -> Array:
        stacks = [xp.moveaxis(value, -1, -3) for value in values]
        function = getattr(xp.linalg, self.function)
        try:
            return xp.moveaxis(function(*stacks), -3, -1)
        except np.linalg.LinAlgError:
            return np.moveaxis(_one_by_one(function, stacks), -3, -1)

    def limits(self, *ranges: Range) -> tuple[Array, Array]:
        if self.function != "cholesky":
            return -np.inf, np.inf
        order = self.shape[-1]
        below = np.tri(order, k=-1, dtype=bool)[..., None]
        return np.where(below, -np.inf, 0.0), np.where(below.swapaxes(0, 1), 0.0, np.inf)


def _one_by_one(function: Callable[..., np.ndarray], stacks: list[np.ndarray]) -> np.ndarray:
    """LAPACK refuses a whole stack for one bad matrix."""
    plate = np.broadcast_shapes(*(stack.shape[:-2] for stack in stacks))
    stacks = [np.broadcast_to(stack, (*plate, *stack.shape[-2:])) for stack in stacks]
    result = np.full(stacks[-1].shape, np.nan)
    for place in np.ndindex(plate):
        try:
            result[place] = function(*(stack[place] for stack in stacks))
        except np.linalg.LinAlgError:
            continue
    return result


def transposed(matrix: Expr) -> Expr:
    """Each matrix with its rows and columns exchanged."""
    return ops.take(matrix, ops.positions(matrix.shape).swapaxes(-1, -2))


def _square(function: str, matrix: Any) -> Expr:
    matrix = as_expr(matrix)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
        raise ModelError(
            f"{function} takes square matrices along the last two axes, but {matrix.title} has shape "
            f"{matrix.shape}. For a diagonal matrix, multiply by numpy.eye(k)."
        )
    return matrix


def inv(matrix: Any) -> Expr:
    """The inverse of a matrix.

    Parameters
    ----------
    matrix : array_like or Expr
        Square matrices along the last two axes.

    Returns
    -------
    Expr
        Of the same shape as `matrix`. It is NaN where that is singular.

    Examples
    --------
    >>> import nodes as nd
    >>> print(nd.inv([[2, 0], [0, 4]])[1].value.round(3))
    [0.   0.25]
    """
    return OfMatrices("inv", [_square("inv", matrix)]).folded()


def cholesky(matrix: Any) -> Expr:
    """The lower triangular L for which ``L @ L.T`` is a positive definite matrix.

    Parameters
    ----------
    matrix : array_like or Expr
        Square matrices along the last two axes.

    Returns
    -------
    Expr
        Of the same shape as `matrix`. It is NaN where that is not positive definite.

    Examples
    --------
    >>> import nodes as nd
    >>> print(nd.cholesky([[4, 2], [2, 10]])[1].value.round(3))
    [1. 3.]
    """
    return OfMatrices("cholesky", [_square("cholesky", matrix)]).folded()


def solve(matrix: Any, right: Any) -> Expr:
    """The x for which ``matrix @ x`` is `right`.

    Parameters
    ----------
    matrix : array_like or Expr
        Square matrices along the last two axes.
    right : array_like or Expr
        A vector, or matrices along the last two axes.

    Returns
    -------
    Expr
        Shaped like `right`, for each matrix. It is NaN where the matrix is singular.

    Examples
    --------
    >>> import nodes as nd
    >>> print(nd.solve([[2, 0], [0, 4]], [1, 1]).value.round(3))
    [0.5  0.25]
    """
    matrix = _square("solve", matrix)
    right = as_expr(right)
    columns = right[:, None] if right.ndim == 1 else right
    if columns.ndim < 2 or columns.shape[-2] != matrix.shape[-1]:
        raise ModelError(
            f"Cannot solve {matrix.title} of shape {matrix.shape} for {right.title} of shape {right.shape}. "
            "The right side must be a vector or matrix with one row per row of the left."
        )
    plate = ops.common_shape([matrix[..., 0, 0], columns[..., 0, 0]])
    columns = ops.broadcast(columns, (*plate, *columns.shape[-2:]))
    if isinstance(matrix, Constant) and matrix.ndim == columns.ndim == 2 and columns.variables:
        solution = inv(matrix) @ columns  # so that it is factorised once
    else:
        solution = OfMatrices("solve", [matrix, columns]).folded()
    return solution[..., 0] if right.ndim == 1 else solution
