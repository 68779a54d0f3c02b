"""Functions of expressions. Each also takes numbers, arrays and pandas columns."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from nodes.errors import ModelError
from nodes.expressions import ops
from nodes.expressions.expr import Expr, as_expr
from nodes.numerics.backend import Array, Backend

Axis = int | Sequence[int] | None
_LONGEST_CUMSUM = 3000


def exp(x: Any) -> Expr:
    """The exponential."""
    return ops.elementwise("exp", x)


def log(x: Any) -> Expr:
    """The natural logarithm."""
    return ops.elementwise("log", x)


def sqrt(x: Any) -> Expr:
    """The square root."""
    return ops.power(x, 0.5)


def abs(x: Any) -> Expr:
    """The absolute value."""
    return ops.elementwise("absolute", x)


def expit(x: Any) -> Expr:
    """The inverse logit, 1 / (1 + exp(-x))."""
    return ops.elementwise("expit", x)


def logit(p: Any) -> Expr:
    """The log odds, log(p / (1 - p))."""
    return ops.elementwise("logit", p)


def where(condition: Any, if_true: Any, if_false: Any) -> Expr:
    """Choose element by element. The condition is an array, a 0/1 node or a comparison such as `x > 0`."""
    if isinstance(condition, bool):
        raise ModelError(
            f"where was given the plain condition {condition}. `==` between two nodes asks whether they are "
            "the same object; to compare their values, write `a - b == 0`."
        )
    return ops.elementwise("where", condition, if_true, if_false)


def stack(parts: Any, axis: int = 0) -> Expr:
    """Join expressions or numbers along a new axis."""
    return ops.stack(parts, axis)


def concatenate(parts: Any, axis: int = 0) -> Expr:
    """Join expressions or arrays along an axis that they already have."""
    exprs = [as_expr(part) for part in parts]
    try:
        source = np.concatenate([np.full(expr.shape, i) for i, expr in enumerate(exprs)], axis)
    except ValueError as error:
        raise ModelError(
            f"Cannot concatenate shapes {[expr.shape for expr in exprs]}: {error}. Add an axis with a[:, None]."
        ) from None
    place = np.concatenate([ops.positions(expr.shape) for expr in exprs], axis)
    joined = ops.take(exprs[0], place * (source == 0))
    for i, expr in enumerate(exprs[1:], 1):
        joined = where(source == i, ops.take(expr, place * (source == i)), joined)
    return joined


def sum(x: Any, axis: Axis = None) -> Expr:
    """The sum over `axis`, or over all elements."""
    return ops.reduce("sum", x, axis)


def mean(x: Any, axis: Axis = None) -> Expr:
    """The mean over `axis`, or over all elements."""
    x = as_expr(x)
    total = sum(x, axis)
    return total * (total.size / x.size)


def max(x: Any, axis: Axis = None) -> Expr:
    """The largest element along `axis`, or of all."""
    return ops.reduce("max", x, axis)


def min(x: Any, axis: Axis = None) -> Expr:
    """The smallest element along `axis`, or of all."""
    return ops.reduce("min", x, axis)


def cumsum(x: Any, axis: int | None = None) -> Expr:
    """Running sums along `axis`, or of all elements in order. Of independent steps, they are a random walk."""
    x = as_expr(x) if axis is not None else as_expr(x).ravel()
    (axis,) = ops.checked_axes(axis or 0, x.ndim, x.title)
    length = x.shape[axis]
    if length > _LONGEST_CUMSUM:
        raise ModelError(
            f"Running sums of {length:,} elements of {x.title} would link {length * length // 2:,} pairs; the "
            f"limit is {_LONGEST_CUMSUM:,} elements. Declare a long random walk as an ICAR on a path graph."
        )
    places = np.moveaxis(ops.positions(x.shape), axis, 0)
    sums = ops.matmul(np.tri(length), ops.take(x, places.reshape(length, -1)))
    return ops.take(sums, np.moveaxis(ops.positions(places.shape), 0, axis))


def softmax(x: Any, axis: Axis = -1) -> Expr:
    """Probabilities in proportion to exp(x) along `axis`."""
    x = as_expr(x)
    weights = exp(x - ops.reduce_in_place("max", x, axis))
    return weights / ops.reduce_in_place("sum", weights, axis)


def apply(function: Callable[..., Any], *args: Any, elementwise: bool = False) -> Expr:
    """Call your own NumPy function on the values of `args`.

    The function sees plain arrays in the shapes of `args`, one draw at a time, and every element of its
    result is taken to depend on every element of its arguments. That is always right, and slow. If it
    works element by element with broadcasting, say `elementwise=True`: it is then called once for many
    draws, which lie along an extra first axis.
    """
    if isinstance(function, np.ufunc):
        return ops.from_ufunc(function, *map(as_expr, args))
    exprs = [as_expr(arg) for arg in args]
    try:
        with np.errstate(all="ignore"):
            shape = np.asarray(function(*map(_typical_value, exprs)), dtype=float).shape
    except Exception as error:
        name, titles = getattr(function, "__name__", "the function"), ", ".join(e.title for e in exprs)
        raise ModelError(
            f"apply: {name} failed on trial values of {titles} ({type(error).__name__}: {error}). It must take "
            f"arrays of shapes {[e.shape for e in exprs]} and return numbers."
        ) from error
    if not elementwise:
        return ops.Call(partial(_row_by_row, function), exprs, shape).folded()
    if np.broadcast_shapes(shape, ops.common_shape(exprs)) != shape:
        raise ModelError(
            f"apply: the function reduces its arguments to shape {shape}. Drop elementwise=True."
        )
    return ops.Call(partial(call_batch_first, function, len(shape)), exprs, shape, pointwise=True).folded()


def _typical_value(expr: Expr) -> np.ndarray:
    low, high = (end[..., 0] for end in expr.range)
    inset = np.minimum((high - low) / 2, 1.0)
    value = np.clip(0.5 + np.eye(expr.shape[-1]) if _is_square(expr) else 0.5, low + inset, high - inset)
    return np.asarray(np.floor(value) if expr.integer else value)


def _is_square(expr: Expr) -> bool:
    return expr.ndim >= 2 and expr.shape[-1] == expr.shape[-2]


def _row_by_row(function: Callable[..., Any], xp: Backend, *values: Array) -> Array:
    arrays = [xp.to_numpy(value) for value in values]
    (rows,) = np.broadcast_shapes(*(array.shape[-1:] for array in arrays))
    draws = [np.moveaxis(np.broadcast_to(a, (*a.shape[:-1], rows)), -1, 0) for a in arrays]
    return np.stack([np.asarray(function(*row), dtype=float) for row in zip(*draws, strict=True)], axis=-1)


def call_batch_first(function: Callable[..., Any], ndim: int, xp: Backend, *values: Array) -> Array:
    """Call a user's element-wise function with the batch axis first, so that arrays it holds broadcast."""
    padded = [xp.to_numpy(value)[(None,) * (ndim + 1 - value.ndim)] for value in values]
    result = np.asarray(function(*(np.moveaxis(value, -1, 0) for value in padded)), dtype=float)
    return np.moveaxis(result[(None,) * (ndim + 1 - result.ndim)], 0, -1)
