"""Element-wise and matrix functions, which undo another language's reparameterisations as they are built.

Conjugacy and link analysis read the form of an expression, so a rate must not stay the reciprocal of a scale.
"""

from __future__ import annotations

from typing import Any

import numpy as np

import nodes as nd
from nodes.equality import same
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, subexpressions
from nodes.expressions.matrices import OfMatrices
from nodes.node import Deterministic, Node

_ROUNDING = 1e-12
"""A guard that moves a probability by less than this only keeps it off 0 and 1."""


def _operands(expr: Expr, function: str) -> tuple[Expr, ...]:
    return expr.args if isinstance(expr, ops.Elementwise) and expr.function == function else ()


def _number(expr: Expr) -> float:
    return float(expr.value.item()) if isinstance(expr, Constant) and expr.size == 1 else np.nan


def _other(pair: tuple[Expr, ...], known: Expr) -> Expr | None:
    """The one of two operands that is left when the other is `known`."""
    return next((pair[1 - i] for i, each in enumerate(pair) if same(each, known)), None)


def is_positive(expr: Expr) -> bool:
    """Whether no element can be zero or less."""
    positive: dict[Expr, bool] = {}
    for each in subexpressions(expr):
        function = getattr(each, "function", None)
        if function in ("add", "multiply", "sum", "prod") or isinstance(
            each, ops.Take | ops.Power | Deterministic
        ):
            positive[each] = all(positive[arg] for arg in each.args)
        elif isinstance(each, Node) and not each.integer:
            positive[each] = bool(each.range[0].min() >= 0)
        else:
            positive[each] = function in ("exp", "expit", "softplus") or bool(each.range[0].min() > 0)
    return positive[expr]


def reciprocal(x: Expr) -> Expr:
    """1 / x. A hand-written 1 / (1 + exp(-u)) becomes expit(u)."""
    if isinstance(x, ops.Take):
        if isinstance(x.args[0], ops.Power):
            return ops.take(reciprocal(x.args[0]), x.index)
    elif isinstance(x, ops.Power) and x.exponent == -1:
        return x.args[0]
    elif (rest := _other(_operands(x, "add"), Constant(1.0))) is not None and _operands(rest, "exp"):
        return nd.expit(negative(rest.args[0]))
    return x**-1


def negative(x: Expr) -> Expr:
    """-x. Two signs cancel."""
    inner = _other(_operands(x, "multiply"), Constant(-1.0))
    return -x if inner is None else inner


def exp(x: Expr) -> Expr:
    """exp(x), which undoes a logarithm."""
    logged = _operands(x, "log")
    return logged[0] if logged and logged[0].range[0].min() >= 0 else nd.exp(x)


def switch(condition: Expr, if_true: Expr, if_false: Expr) -> Expr:
    """`where`, less a choice that the data decide or that only guards against rounding."""
    tested = _operands(condition, "equal")
    if tested and tested[0] is if_false and abs(_number(tested[1]) - _number(if_true)) < _ROUNDING:
        return if_false
    if isinstance(condition, Constant) and condition.size == 1:
        return if_true if _number(condition) else if_false
    return ops.elementwise("where", condition, if_true, if_false)


def always_holds(condition: Expr) -> bool:
    """Whether the ranges alone show a condition to be true. A tie at an open end has probability zero."""
    function = getattr(condition, "function", None)
    if isinstance(condition, ops.Take) or function in ("min", "minimum"):
        return all(map(always_holds, condition.args))
    if function in ("less", "less_equal"):
        small, large = condition.args
        may_tie = function == "less_equal" or not (small.integer and large.integer)
        return bool((small.range[1] <= large.range[0]).all() and may_tie)
    return bool((condition.range[0] > 0).all())


def picked(source: Expr, index: Any) -> Expr:
    """`ops.take`, which leaves a stack behind if all the elements come from one of its parts."""
    result = ops.take(source, index)
    if not isinstance(result, ops.Take) or not isinstance(stack := result.args[0], ops.Stack):
        return result
    found = in_one_part(stack, result.index)
    return result if found is None else picked(*found)


def in_one_part(stack: ops.Stack, index: np.ndarray) -> tuple[Expr, np.ndarray] | None:
    """The part that holds a stack's elements at a flat `index`, and their places in it. None if several do."""
    coordinates = list(np.unravel_index(index, stack.shape))
    parts = np.unique(coordinates.pop(stack.axis))
    if len(parts) != 1:
        return None
    part = stack.args[parts[0]]
    return part, np.broadcast_to(ops.positions(part.shape)[tuple(coordinates)], index.shape)


def column(x: Expr, place: int) -> Expr:
    """`x[..., place]`, as it was before the columns were joined."""
    return picked(x, ops.positions(x.shape)[..., place])


def unpacked(target: Expr, entries: Expr, key: Any) -> Expr | None:
    """The array that `entries` were taken from, if putting them at `key` among zeros restores it."""
    if not (isinstance(target, Constant) and isinstance(entries, ops.Take)) or target.value.any():
        return None
    (whole,) = entries.args
    places = np.full(target.shape, -1)
    places[key] = entries.index
    if whole.shape != target.shape or not ((places < 0) | (places == ops.positions(whole.shape))).all():
        return None
    return None if any(end[places < 0].any() for end in whole.range) else whole


def factor_of(matrix: Expr) -> Expr | None:
    """L, if `matrix` was written as L @ L.T and L is lower triangular."""
    if isinstance(matrix, ops.Take) and matrix.reshapes and matrix.args[0].shape == matrix.shape[-2:]:
        (matrix,) = matrix.args
    if not isinstance(matrix, ops.MatMul) or matrix.args[0].shape != matrix.shape:
        return None
    left, right = matrix.args
    above = ~np.tri(left.shape[0], dtype=bool)
    is_lower = not any(end[above].any() for end in left.range)
    return left if is_lower and same(left.T, right) else None


def truth(x: Expr) -> Expr:
    """1 where x is not zero, else 0."""
    binary = x.integer and x.range[0].min() >= 0 and x.range[1].max() <= 1
    return x if binary else 1 - ops.elementwise("equal", x, 0.0)


def negative_binomial_mean(n: Expr, p: Expr) -> Expr:
    """The mean n (1 - p) / p, or the `mu` from which p = n / (mu + n) was computed."""
    inverse = p if _number(n) == 1 else _other(_operands(p, "multiply"), n)
    if isinstance(inverse, ops.Power) and inverse.exponent == -1:
        mean = _other(_operands(inverse.args[0], "add"), n)
        if mean is not None:
            return mean
    if _operands(p, "expit"):
        (log_odds,) = p.args
        logs = _operands(log_odds, "subtract")
        return exp(logs[1]) if logs and same(logs[0], nd.log(n)) else n * exp(negative(log_odds))
    return n * (1 - p) / p


def product(a: Expr, b: Expr) -> Expr:
    """`a @ b`, for stacks of matrices on either side."""
    if b.ndim <= 2:
        return a @ b
    return ops.reduce("sum", a[..., None] * b[..., None, :, :], -2)


def undone(name: str, x: Expr) -> Expr | None:
    """The argument, if `x` is the "inv" or the "cholesky" of one."""
    if isinstance(x, ops.Take) and x.reshapes and x.shape[-2:] == x.args[0].shape[-2:]:
        inner = undone(name, x.args[0])
        return None if inner is None else inner.reshape(x.shape)
    return x.args[0] if isinstance(x, OfMatrices) and x.function == name else None
