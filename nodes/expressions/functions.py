"""Functions of expressions. Each also takes numbers, arrays and columns of frames."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nodes.errors import ModelError
from nodes.expressions import ops
from nodes.expressions.expr import Expr, as_expr

Axis = int | Sequence[int] | None
_LONGEST_CUMSUM = 3000
"""Running sums are a product with a dense triangular matrix, which at this length takes 72 MB."""


def exp(x: Any) -> Expr:
    """The exponential of each element: the inverse of a log link.

    Parameters
    ----------
    x : array_like or Expr
        A node, an expression or numbers.

    Returns
    -------
    Expr
        Of the same shape as `x`.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Normal("x", mean=0, sd=1, size=(2, 3))
    >>> print(nd.exp(x))
    <an expression in 'x', shape (2, 3)>
    >>> print(nd.exp([0, 1]).value.round(3))
    [1.    2.718]
    """
    return ops.elementwise("exp", x)


def log(x: Any) -> Expr:
    """The natural logarithm of each element.

    Parameters
    ----------
    x : array_like or Expr
        A node, an expression or numbers.

    Returns
    -------
    Expr
        Of the same shape as `x`.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Gamma("x", shape=2, rate=1, size=3)
    >>> print(nd.log(x))
    <an expression in 'x', shape (3,)>
    >>> print(nd.log([1, 10]).value.round(3))
    [0.    2.303]
    """
    return ops.elementwise("log", x)


def sqrt(x: Any) -> Expr:
    """The square root of each element.

    Parameters
    ----------
    x : array_like or Expr
        A node, an expression or numbers.

    Returns
    -------
    Expr
        Of the same shape as `x`.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Gamma("x", shape=2, rate=1, size=3)
    >>> print(nd.sqrt(x))
    <an expression in 'x', shape (3,)>
    >>> print(nd.sqrt([4, 9]).value.round(3))
    [2. 3.]
    """
    return ops.power(x, 0.5)


def abs(x: Any) -> Expr:
    """The absolute value of each element.

    Parameters
    ----------
    x : array_like or Expr
        A node, an expression or numbers.

    Returns
    -------
    Expr
        Of the same shape as `x`.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Normal("x", mean=0, sd=1, size=(2, 3))
    >>> print(nd.abs(x))
    <an expression in 'x', shape (2, 3)>
    >>> print(nd.abs([-2, 3]).value.round(3))
    [2. 3.]
    """
    return ops.elementwise("absolute", x)


def expit(x: Any) -> Expr:
    """The inverse logit of each element, 1 / (1 + exp(-x)): a probability from its log odds.

    Parameters
    ----------
    x : array_like or Expr
        A node, an expression or numbers.

    Returns
    -------
    Expr
        Of the same shape as `x`.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Normal("x", mean=0, sd=1, size=(2, 3))
    >>> print(nd.expit(x))
    <an expression in 'x', shape (2, 3)>
    >>> print(nd.expit([0, 2]).value.round(3))
    [0.5   0.881]
    """
    return ops.elementwise("expit", x)


def logit(p: Any) -> Expr:
    """The log odds of each element, log(p / (1 - p)).

    Parameters
    ----------
    p : array_like or Expr
        Probabilities.

    Returns
    -------
    Expr
        Of the same shape as `p`.

    Examples
    --------
    >>> import nodes as nd
    >>> p = nd.Beta("p", a=2, b=2, size=3)
    >>> print(nd.logit(p))
    <an expression in 'p', shape (3,)>
    >>> print(nd.logit([0.5, 0.9]).value.round(3))
    [0.    2.197]
    """
    return ops.elementwise("logit", p)


def gammaln(x: Any) -> Expr:
    """The logarithm of the gamma function at each element.

    Parameters
    ----------
    x : array_like or Expr
        A node, an expression or numbers.

    Returns
    -------
    Expr
        Of the same shape as `x`.

    Examples
    --------
    >>> import nodes as nd
    >>> print(nd.gammaln([1, 4]).value.round(3))
    [0.    1.792]
    """
    return ops.elementwise("gammaln", x)


def ndtr(x: Any) -> Expr:
    """The standard normal CDF at each element: the inverse of a probit link.

    Parameters
    ----------
    x : array_like or Expr
        A node, an expression or numbers.

    Returns
    -------
    Expr
        Of the same shape as `x`.

    Examples
    --------
    >>> import nodes as nd
    >>> print(nd.ndtr([0, 1.96]).value.round(3))
    [0.5   0.975]
    """
    return ops.elementwise("ndtr", x)


def where(condition: Any, if_true: Any, if_false: Any) -> Expr:
    """Choose between two values, element by element.

    Parameters
    ----------
    condition : array_like or Expr
        A mask, a node of zeros and ones, or a comparison such as ``x > 0``. To compare two nodes, write
        ``a - b == 0``.
    if_true, if_false : array_like or Expr
        The values where the condition holds, and where it does not.

    Returns
    -------
    Expr
        Of the shape to which the three broadcast.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Normal("x", mean=0, sd=1, size=(2, 3))
    >>> print(nd.where(x > 0, x, 0))
    <an expression in 'x', shape (2, 3)>
    >>> print(nd.where([True, False], 1, 5).value)
    [1. 5.]
    """
    if isinstance(condition, bool):
        raise ModelError(
            f"where was given the plain condition {condition}. `==` between two nodes asks whether they are "
            "the same object; to compare their values, write `a - b == 0`."
        )
    return ops.elementwise("where", condition, if_true, if_false)


def stack(parts: Any, axis: int = 0) -> Expr:
    """Join expressions or numbers along a new axis.

    An array must be stacked before a node can index it: ``nodes.stack(array)[node]``.

    Parameters
    ----------
    parts : sequence of array_like or Expr
        What to join.
    axis : int, default 0
        The place of the new axis in the result.

    Returns
    -------
    Expr
        With one axis more than the parts have.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Normal("x", mean=0, sd=1, size=(2, 3))
    >>> print(nd.stack([x, 2 * x], axis=-1))
    <an expression in 'x', shape (2, 3, 2)>
    """
    return ops.stack(parts, axis)


def concatenate(parts: Any, axis: int = 0) -> Expr:
    """Join expressions or arrays along an axis that they already have.

    Parameters
    ----------
    parts : sequence of array_like or Expr
        What to join. Their shapes agree on every other axis.
    axis : int, default 0
        The axis to lengthen.

    Returns
    -------
    Expr
        The parts, one after another.

    Examples
    --------
    >>> import nodes as nd
    >>> contrasts = nd.Normal("contrasts", mean=0, sd=1, size=3)
    >>> print(nd.concatenate([[0], contrasts]))
    <an expression in 'contrasts', shape (4,)>
    """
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
    """The sum along some axes, or of the whole array.

    Parameters
    ----------
    x : array_like or Expr
        A node, an expression or numbers.
    axis : int or sequence of int, optional
        The axes to reduce. The default is all of them.

    Returns
    -------
    Expr
        Of the shape of `x` without those axes.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Normal("x", mean=0, sd=1, size=(2, 3))
    >>> print(nd.sum(x, axis=0))
    <an expression in 'x', shape (3,)>
    >>> print(nd.sum([1, 2, 6]).value)
    9.0
    """
    return ops.reduce("sum", x, axis)


def mean(x: Any, axis: Axis = None) -> Expr:
    """The mean along some axes, or of the whole array.

    Parameters
    ----------
    x : array_like or Expr
        A node, an expression or numbers.
    axis : int or sequence of int, optional
        The axes to reduce. The default is all of them.

    Returns
    -------
    Expr
        Of the shape of `x` without those axes.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Normal("x", mean=0, sd=1, size=(2, 3))
    >>> print(nd.mean(x, axis=0))
    <an expression in 'x', shape (3,)>
    >>> print(nd.mean([1, 2, 6]).value)
    3.0
    """
    x = as_expr(x)
    total = sum(x, axis)
    return total * (total.size / x.size)


def prod(x: Any, axis: Axis = None) -> Expr:
    """The product along some axes, or of the whole array.

    Parameters
    ----------
    x : array_like or Expr
        A node, an expression or numbers.
    axis : int or sequence of int, optional
        The axes to reduce. The default is all of them.

    Returns
    -------
    Expr
        Of the shape of `x` without those axes.

    Examples
    --------
    >>> import nodes as nd
    >>> print(nd.prod([[1, 2], [3, 4]], axis=1).value.round(3))
    [ 2. 12.]
    """
    return ops.reduce("prod", x, axis)


def logsumexp(x: Any, axis: Axis = None) -> Expr:
    """log(sum(exp(x))) along some axes, or of the whole array, with no overflow.

    Parameters
    ----------
    x : array_like or Expr
        A node, an expression or numbers.
    axis : int or sequence of int, optional
        The axes to reduce. The default is all of them.

    Returns
    -------
    Expr
        Of the shape of `x` without those axes.

    Examples
    --------
    >>> import nodes as nd
    >>> print(nd.logsumexp([1000, 1000]).value.round(3))
    1000.693
    """
    return ops.reduce("logsumexp", x, axis)


def max(x: Any, axis: Axis = None) -> Expr:
    """The largest element along some axes, or of the whole array.

    Parameters
    ----------
    x : array_like or Expr
        A node, an expression or numbers.
    axis : int or sequence of int, optional
        The axes to reduce. The default is all of them.

    Returns
    -------
    Expr
        Of the shape of `x` without those axes.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Normal("x", mean=0, sd=1, size=(2, 3))
    >>> print(nd.max(x, axis=0))
    <an expression in 'x', shape (3,)>
    >>> print(nd.max([1, 2, 6]).value)
    6.0
    """
    return ops.reduce("max", x, axis)


def min(x: Any, axis: Axis = None) -> Expr:
    """The smallest element along some axes, or of the whole array.

    Parameters
    ----------
    x : array_like or Expr
        A node, an expression or numbers.
    axis : int or sequence of int, optional
        The axes to reduce. The default is all of them.

    Returns
    -------
    Expr
        Of the shape of `x` without those axes.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Normal("x", mean=0, sd=1, size=(2, 3))
    >>> print(nd.min(x, axis=0))
    <an expression in 'x', shape (3,)>
    >>> print(nd.min([1, 2, 6]).value)
    1.0
    """
    return ops.reduce("min", x, axis)


def cumsum(x: Any, axis: int | None = None) -> Expr:
    """Running sums. Of independent steps, they are a random walk.

    Parameters
    ----------
    x : array_like or Expr
        A node, an expression or numbers.
    axis : int, optional
        The axis to sum along. By default all elements are taken in order.

    Returns
    -------
    Expr
        Of the shape of `x`, or flat if no axis is given.

    Notes
    -----
    Each sum depends on every element before it, so the length is limited to 3,000. Declare a random
    walk with `RandomWalk`, whose cost grows only in proportion to its length.

    Examples
    --------
    >>> import nodes as nd
    >>> steps = nd.Normal("steps", mean=0, sd=1, size=10)
    >>> print(nd.cumsum(steps))
    <an expression in 'steps', shape (10,)>
    >>> print(nd.cumsum([1, 2, 3]).value)
    [1. 3. 6.]
    """
    x = as_expr(x) if axis is not None else as_expr(x).ravel()
    (axis,) = ops.checked_axes(axis or 0, x.ndim, x.title)
    length = x.shape[axis]
    if length > _LONGEST_CUMSUM:
        raise ModelError(
            f"Running sums of {length:,} elements of {x.title} would link {length * length // 2:,} pairs; the "
            f"limit is {_LONGEST_CUMSUM:,} elements. Declare a random walk with RandomWalk, which has no limit."
        )
    places = np.moveaxis(ops.positions(x.shape), axis, 0)
    sums = ops.matmul(np.tri(length), ops.take(x, places.reshape(length, -1)))
    return ops.take(sums, np.moveaxis(ops.positions(places.shape), 0, axis))


def softmax(x: Any, axis: Axis = -1) -> Expr:
    """Probabilities in proportion to exp(x), as for a multinomial logit.

    Parameters
    ----------
    x : array_like or Expr
        A node, an expression or numbers.
    axis : int or sequence of int or None, default -1
        The axes over which the probabilities sum to 1. None means all.

    Returns
    -------
    Expr
        exp(x) / Σ exp(x), of the same shape as `x`.

    Examples
    --------
    >>> import numpy as np
    >>> import nodes as nd
    >>> x = nd.Normal("x", mean=0, sd=1, size=(2, 3))
    >>> print(nd.Categorical("z", p=nd.softmax(x)))
    <Categorical 'z', shape (2,)>
    >>> print(nd.softmax(np.log([1, 3])).value.round(2))
    [0.25 0.75]
    """
    x = as_expr(x)
    weights = exp(x - ops.reduce_in_place("max", x, axis))
    return weights / ops.reduce_in_place("sum", weights, axis)
