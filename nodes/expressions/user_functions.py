"""A user's own NumPy function, as an expression."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from nodes.errors import ModelError
from nodes.expressions import ops
from nodes.expressions.expr import Expr, as_expr
from nodes.numerics.backend import Array, Backend


def apply(function: Callable[..., Any], *args: Any, elementwise: bool = False) -> Expr:
    """Call your own NumPy function on the values of `args`.

    Parameters
    ----------
    function : callable
        It takes one array for each of `args`, and returns numbers.
    *args : array_like or Expr
        Its arguments.
    elementwise : bool, default False
        Whether it works element by element, with broadcasting. It is then called once for many draws,
        which lie along an extra first axis.

    Returns
    -------
    Expr
        Of the shape of the function's result.

    Notes
    -----
    By default the function sees plain arrays in the shapes of `args`, one draw at a time, and every
    element of its result is taken to depend on every element of its arguments. That is always right, and
    slow.

    Examples
    --------
    >>> import numpy as np
    >>> import nodes as nd
    >>> x = nd.Normal("x", mean=0, sd=1, size=(2, 3))
    >>> print(nd.apply(np.median, x))
    <an expression in 'x', shape ()>
    >>> print(nd.apply(lambda value: np.clip(value, -1, 1), x, elementwise=True))
    <an expression in 'x', shape (2, 3)>
    """
    if isinstance(function, np.ufunc):
        return ops.from_ufunc(function, *map(as_expr, args))
    exprs = [as_expr(arg) for arg in args]
    try:
        with np.errstate(all="ignore"):
            shape = np.asarray(function(*map(typical_value, exprs)), dtype=float).shape
    except Exception as error:
        name = getattr(function, "__name__", "the function")
        titles = ", ".join(e.title for e in exprs)
        raise ModelError(
            f"apply: {name} failed on trial values of {titles} ({type(error).__name__}: {error}). It must take "
            f"arrays of shapes {[e.shape for e in exprs]} and return numbers."
        ) from error
    if not elementwise:
        return ops.Call(partial(row_by_row, function), exprs, shape).folded()
    if np.broadcast_shapes(shape, ops.common_shape(exprs)) != shape:
        raise ModelError(
            f"apply: the function reduces its arguments to shape {shape}. Drop elementwise=True."
        )
    return ops.Call(partial(call_batch_first, function, len(shape)), exprs, shape, pointwise=True).folded()


def typical_value(expr: Expr) -> np.ndarray:
    """A value within the expression's range, on which to try a function. A square one is positive definite."""
    low, high = (end[..., 0] for end in expr.range)
    inset = np.minimum((high - low) / 2, 1.0)
    value = np.clip(0.5 + np.eye(expr.shape[-1]) if _is_square(expr) else 0.5, low + inset, high - inset)
    return np.asarray(np.floor(value) if expr.integer else value)


def _is_square(expr: Expr) -> bool:
    return expr.ndim >= 2 and expr.shape[-1] == expr.shape[-2]


def row_by_row(function: Callable[..., Any], xp: Backend, *values: Array) -> Array:
    """Call a function of one draw's arrays for each draw of the batch."""
    arrays = [xp.to_numpy(value) for value in values]
    (rows,) = np.broadcast_shapes(*(array.shape[-1:] for array in arrays))
    draws = [np.moveaxis(np.broadcast_to(a, (*a.shape[:-1], rows)), -1, 0) for a in arrays]
    return np.stack([np.asarray(function(*row), dtype=float) for row in zip(*draws, strict=True)], axis=-1)


def call_batch_first(function: Callable[..., Any], ndim: int, xp: Backend, *values: Array) -> Array:
    """Call a user's element-wise function with the batch axis first, so that arrays it holds broadcast."""
    padded = [xp.to_numpy(value)[(None,) * (ndim + 1 - value.ndim)] for value in values]
    result = np.asarray(function(*(np.moveaxis(value, -1, 0) for value in padded)), dtype=float)
    return np.moveaxis(result[(None,) * (ndim + 1 - result.ndim)], 0, -1)
