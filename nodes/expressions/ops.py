"""The operations that expressions are made of. Build them with the functions, which simplify."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nodes.errors import ModelError
from nodes.expressions.expr import Constant, Deferred, Expr, Op, Range, as_expr
from nodes.numerics.backend import NUMPY, Array, Backend, Shape


def _sum_range(a: Range, b: Range) -> Range:
    """A term that is always infinite, such as the log of a zero exposure, decides the sum."""
    low = np.where((a[0] == np.inf) | (b[0] == np.inf), np.inf, a[0] + b[0])
    return low, np.where((a[1] == -np.inf) | (b[1] == -np.inf), -np.inf, a[1] + b[1])


def _product_range(a: Range, b: Range) -> Range:
    corners = np.array([np.where((x == 0) | (y == 0), 0.0, x * y) for x in a for y in b])
    return corners.min(axis=0), corners.max(axis=0)


def _absolute_range(a: Range) -> Range:
    return np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])


def _choice_range(condition: Range, a: Range, b: Range) -> Range:
    fixed = condition[0] == condition[1]
    first = condition[0] != 0
    low, high = (
        np.where(fixed, np.where(first, x, y), either(x, y))
        for either, x, y in zip((np.minimum, np.maximum), a, b, strict=True)
    )
    return low, high


class _Rule(NamedTuple):
    limits: Callable[..., Any] | None = None
    """Range of the result from those of the arguments; None for an increasing function."""
    keeps_whole: bool = False


_LEAST_LOG_GAMMA = -0.1215
"""Just below the minimum of log gamma on the positive numbers."""
_TRUTH = _Rule(lambda a, b: (0.0, 1.0))
_ELEMENTWISE = {
    "add": _Rule(_sum_range, True),
    "subtract": _Rule(lambda a, b: _sum_range(a, (-b[1], -b[0])), True),
    "multiply": _Rule(_product_range, True),
    "power": _Rule(lambda a, b: (np.where(a[0] >= 0, 0.0, -np.inf), np.inf)),
    "absolute": _Rule(_absolute_range, True),
    "maximum": _Rule(keeps_whole=True),
    "minimum": _Rule(keeps_whole=True),
    "where": _Rule(_choice_range, True),
    "less": _TRUTH,
    "less_equal": _TRUTH,
    "equal": _TRUTH,
    **dict.fromkeys(("exp", "log", "log1p", "expm1", "expit", "logit", "softplus", "tanh", "ndtr"), _Rule()),
    **dict.fromkeys(("logaddexp", "log_ndtr", "ndtri", "arctan", "sinh", "arcsinh", "arctanh"), _Rule()),
    **dict.fromkeys(("sin", "cos"), _Rule(lambda a: (-1.0, 1.0))),
    "gammaln": _Rule(lambda a: (np.where(a[0] >= 0, _LEAST_LOG_GAMMA, -np.inf), np.inf)),
    "arctan2": _Rule(lambda a, b: (-np.pi, np.pi)),
    "cosh": _Rule(lambda a: (1.0, np.inf)),
    "tan": _Rule(lambda a: (-np.inf, np.inf)),
}
_INVERSE = {"log": "exp", "logit": "expit"}


class Elementwise(Op):
    """The backend's function `function`, applied with broadcasting."""

    def __init__(self, function: str, args: Sequence[Expr], shape: Shape) -> None:
        super().__init__(args, shape)
        self.function = function
        self._truth = _ELEMENTWISE[function] is _TRUTH
        self.integer = self._truth or (_ELEMENTWISE[function].keeps_whole and all(a.integer for a in args))

    def compute(self, xp: Backend, *values: Array) -> Array:
        result = getattr(xp, self.function)(*values)
        return result * 1.0 if self._truth else result

    def limits(self, *ranges: Range) -> tuple[Array, Array]:
        rule = _ELEMENTWISE[self.function].limits
        return rule(*ranges) if rule else _increasing(self, ranges)


class Power(Op):
    """An expression raised to a fixed number."""

    def __init__(self, base: Expr, exponent: float) -> None:
        super().__init__([base], base.shape)
        self.exponent = exponent

    def compute(self, xp: Backend, *values: Array) -> Array:
        if self.exponent in (-0.5, -2.0):
            return 1.0 / values[0] ** -self.exponent
        return values[0] ** self.exponent

    def limits(self, *ranges: Range) -> tuple[Array, Array]:
        low, high = _absolute_range(ranges[0]) if self.exponent % 2 == 0 else ranges[0]
        if self.exponent % 1:
            low = np.maximum(low, 0.0)
        ends = np.abs(low) ** self.exponent, high**self.exponent
        return np.where(low < 0, -np.inf, np.minimum(*ends)), np.where(low < 0, np.inf, np.maximum(*ends))


def _increasing(op: Op, ranges: Sequence[Range]) -> tuple[Array, Array]:
    return op.compute(NUMPY, *(r[0] for r in ranges)), op.compute(NUMPY, *(r[1] for r in ranges))


class Take(Op):
    """Fixed indexing, broadcasting or reshaping: `index` holds flat positions in the argument."""

    index_name: str | None = None
    """The name of the column that the index came from, if any."""

    def __init__(self, source: Expr, index: np.ndarray, index_name: str | None = None) -> None:
        super().__init__([source], index.shape)
        self.index = index
        self.index_name = index_name
        self.integer = source.integer
        self.reshapes = index.size == source.size and bool((index.ravel() == np.arange(index.size)).all())

    def compute(self, xp: Backend, *values: Array) -> Array:
        rows = values[0].shape[-1]
        if self.reshapes:
            return values[0].reshape(*self.shape, rows)
        return values[0].reshape(-1, rows).take(self.index, axis=0)

    def limits(self, *ranges: Range) -> tuple[Array, Array]:
        return _increasing(self, ranges)


class Select(Op):
    """Indexing by a latent node: the second argument holds flat positions in the first.

    `choices`, of shape `(*shape, options)`, lists the positions that each element can take.
    """

    def __init__(self, source: Expr, position: Expr, choices: np.ndarray) -> None:
        super().__init__([source, position], position.shape)
        self.choices = choices
        self.integer = source.integer

    def compute(self, xp: Backend, *values: Array) -> Array:
        source, position = (value.reshape(-1, value.shape[-1]) for value in values)
        position = xp.clip(position, 0, len(source) - 1).astype(int)
        return xp.take_along_axis(source, position, axis=0).reshape(*self.shape, -1)

    def limits(self, *ranges: Range) -> tuple[Array, Array]:
        low, high = (end.ravel()[self.choices] for end in ranges[0])
        return low.min(axis=-1, keepdims=True), high.max(axis=-1, keepdims=True)


class Stack(Op):
    """Expressions of one shape, joined along a new axis."""

    def __init__(self, parts: Sequence[Expr], axis: int) -> None:
        shape = parts[0].shape
        super().__init__(parts, (*shape[:axis], len(parts), *shape[axis:]))
        self.axis = axis
        self.integer = all(part.integer for part in parts)

    def compute(self, xp: Backend, *values: Array) -> Array:
        return xp.stack_rows(values, self.axis)

    def limits(self, *ranges: Range) -> tuple[Array, Array]:
        return _increasing(self, ranges)


class Reduce(Op):
    """The "sum", "prod", "logsumexp", "max" or "min" over `axes`."""

    def __init__(self, function: str, source: Expr, axes: tuple[int, ...]) -> None:
        super().__init__([source], tuple(n for i, n in enumerate(source.shape) if i not in axes))
        self.function = function
        self.axes = axes
        self.integer = source.integer and function != "logsumexp"

    def compute(self, xp: Backend, *values: Array) -> Array:
        if self.function == "logsumexp":
            return xp.logsumexp(values[0], axis=self.axes)
        return getattr(values[0], self.function)(axis=self.axes)

    def limits(self, *ranges: Range) -> tuple[Array, Array]:
        if self.function == "prod" and (ranges[0][0] < 0).any():
            return -np.inf, np.inf
        return _increasing(self, ranges)


class MatMul(Op):
    """The product of two matrices."""

    def __init__(self, left: Expr, right: Expr) -> None:
        super().__init__([left, right], (left.shape[0], right.shape[1]))

    def compute(self, xp: Backend, *values: Array) -> Array:
        left, right = values
        if left.shape[-1] == 1:
            return (left[..., 0] @ right.reshape(len(right), -1)).reshape(*self.shape, -1)
        if right.shape[-1] == 1:
            return right[..., 0].T @ left
        return xp.einsum("ikb,kjb->ijb", left, right)

    def limits(self, *ranges: Range) -> tuple[Array, Array]:
        return 0.0 if all((low >= 0).all() for low, _ in ranges) else -np.inf, np.inf


class Linear(Op):
    """A fixed matrix, sparse or dense, times the flattened argument."""

    def __init__(self, matrix: Any, source: Expr, shape: Shape | None = None) -> None:
        super().__init__([source], (matrix.shape[0],) if shape is None else shape)
        self.matrix = matrix

    def compute(self, xp: Backend, *values: Array) -> Array:
        rows = values[0].shape[-1]
        return xp.linear(self.matrix, values[0].reshape(-1, rows)).reshape(*self.shape, rows)

    def limits(self, *ranges: Range) -> tuple[Array, Array]:
        return 0.0 if (ranges[0][0] >= 0).all() and self.matrix.min() >= 0 else -np.inf, np.inf


class Call(Op):
    """`function(xp, *values)`, on arrays with the batch axis last. Analysis cannot see inside it.

    `pointwise` promises that each element of the result reads only the matching, broadcast, elements.
    """

    def __init__(
        self, function: Callable[..., Array], args: Sequence[Expr], shape: Shape, pointwise: bool = False
    ) -> None:
        super().__init__(args, shape)
        self.function = function
        self.pointwise = pointwise

    def compute(self, xp: Backend, *values: Array) -> Array:
        result = self.function(xp, *values)
        if result.shape[:-1] == self.shape:
            return result
        return xp.broadcast_to(result, (*self.shape, result.shape[-1]))


def positions(shape: Shape) -> np.ndarray:
    """The flat position of each element of an array of this shape."""
    return np.arange(math.prod(shape)).reshape(shape)


def common_shape(args: Sequence[Expr]) -> Shape:
    """The shape that the expressions broadcast to."""
    try:
        return np.broadcast_shapes(*(arg.shape for arg in args))
    except ValueError:
        found = " and ".join(f"{arg.title} of shape {arg.shape}" for arg in args)
        raise ModelError(
            f"Cannot combine {found}. Index a plate by its groups (a[group]) or add an axis (a[:, None])."
        ) from None


def _is(expr: Expr, number: float) -> bool:
    return (
        isinstance(expr, Constant) and not isinstance(expr, Deferred) and bool((expr.value == number).all())
    )


def elementwise(function: str, *operands: Any) -> Expr:
    """Apply one of the known element-wise functions."""
    args = [as_expr(operand) for operand in operands]
    shape = common_shape(args)
    neutral = {"add": 0.0, "subtract": 0.0, "multiply": 1.0}.get(function)
    if neutral is not None:
        if args[0].shape == shape and _is(args[1], neutral):
            return args[0]
        if args[1].shape == shape and function != "subtract" and _is(args[0], neutral):
            return args[1]
    inner = args[0]
    if isinstance(inner, Elementwise) and inner.function == _INVERSE.get(function):
        return inner.args[0]
    return Elementwise(function, args, shape).folded()


def logical(function: str, *operands: Any) -> Expr:
    """An element-wise function of conditions, which must be 0 or 1."""
    for operand in map(as_expr, operands):
        if not (operand.integer and operand.range[0].min() >= 0 and operand.range[1].max() <= 1):
            raise ModelError(
                f"&, | and ~ join conditions, but {operand.title} is not always 0 or 1. "
                "Put each comparison in brackets: (a > 0) & (b > 0)."
            )
    return elementwise(function, *operands)


def power(base: Any, exponent: Any) -> Expr:
    """`base ** exponent`."""
    base = as_expr(base)
    exponent = as_expr(exponent)
    if not (isinstance(exponent, Constant) and exponent.shape == ()):
        if isinstance(base, Constant) and not isinstance(base, Deferred) and (base.value > 0).all():
            return elementwise("exp", exponent * np.log(base.value))
        return elementwise("power", base, exponent)
    number = float(exponent.value)
    if isinstance(base, Power) and not base.unexamined and (base.args[0].range[0] >= 0).all():
        number = number * base.exponent
        base = base.args[0]
    return base if number == 1 else Power(base, number).folded()


def take(source: Expr, index: Any, index_name: str | None = None) -> Expr:
    """The elements of `source` at the flat positions `index`, in the shape of `index`."""
    index = np.asarray(index)
    if isinstance(source, Take):
        index = np.asarray(source.index.ravel()[index])
        index_name = index_name or source.index_name
        source = source.args[0]
    if isinstance(source, Constant):
        return Constant(source.value.ravel()[index], source.name, _columns_kept(source, index))
    result = Take(source, index, index_name)
    return source if result.reshapes and result.shape == source.shape else result.folded()


def _columns_kept(source: Constant, index: np.ndarray) -> tuple[str, ...] | None:
    """The names of a frame's columns, if the index picks whole rows."""
    width = len(source.columns or ())
    whole_rows = width and index.shape[-1:] == (width,) and (index % width == np.arange(width)).all()
    return source.columns if whole_rows else None


def broadcast(source: Expr, shape: Shape) -> Expr:
    """`source` repeated to fill `shape`."""
    return source if source.shape == shape else take(source, np.broadcast_to(positions(source.shape), shape))


def checked_axes(axis: int | Sequence[int] | None, ndim: int, title: str) -> tuple[int, ...]:
    """`axis` as a tuple of non-negative axes; None means all."""
    axes = range(ndim) if axis is None else np.atleast_1d(axis)
    if any(not -ndim <= each < ndim for each in axes):
        raise ModelError(f"axis={axis} is out of range for {title}, which allows {ndim} axes.")
    return tuple(sorted({int(each) % ndim for each in axes}))


def reduce(function: str, source: Any, axis: int | Sequence[int] | None = None) -> Expr:
    """One of the functions of `Reduce`, over `axis`."""
    source = as_expr(source)
    axes = checked_axes(axis, source.ndim, source.title)
    result = Reduce(function, source, axes)
    return source.reshape(result.shape) if result.size == source.size else result.folded()


def reduce_in_place(function: str, source: Expr, axis: int | Sequence[int] | None) -> Expr:
    """A reduction that leaves its axes in place, with length 1."""
    axes = checked_axes(axis, source.ndim, source.title)
    return reduce(function, source, axes).reshape([1 if i in axes else n for i, n in enumerate(source.shape)])


def stack(parts: Any, axis: int = 0) -> Expr:
    """Join expressions along a new axis, after broadcasting them to one shape."""
    args = [as_expr(part) for part in parts]
    if not args:
        raise ModelError("stack needs at least one part.")
    shape = common_shape(args)
    (axis,) = checked_axes(axis, len(shape) + 1, "this stack")
    if len(args) == 1:
        return args[0].reshape((*shape[:axis], 1, *shape[axis:]))
    return Stack([broadcast(arg, shape) for arg in args], axis).folded()


def matmul(left: Any, right: Any) -> Expr:
    """`left @ right`. The right side is a vector or a matrix; the left may have more axes."""
    a = as_expr(left)
    b = as_expr(right)
    if a.ndim < 1 or b.ndim not in (1, 2) or a.shape[-1] != b.shape[0]:
        raise ModelError(
            f"Cannot form the matrix product of {a.title} of shape {a.shape} and {b.title} of shape "
            f"{b.shape}. The right side must be a vector or matrix with one row per column of the left."
        )
    product = MatMul(a.reshape(-1, b.shape[0]), b.reshape(b.shape[0], -1)).folded()
    return product.reshape((*a.shape[:-1], *b.shape[1:]))


_UFUNCS: dict[str, Callable[..., Expr]] = {
    "matmul": matmul,
    "power": power,
    "divide": lambda a, b: as_expr(a) / b,
    "negative": lambda a: -a,
    "sqrt": lambda a: a**0.5,
    "square": lambda a: a**2,
    "greater": lambda a, b: as_expr(a) > b,
    "greater_equal": lambda a, b: as_expr(a) >= b,
    "bitwise_and": lambda a, b: as_expr(a) & b,
    "bitwise_or": lambda a, b: as_expr(a) | b,
    "invert": lambda a: ~a,
    "not_equal": lambda a, b: 1 - elementwise("equal", a, b),
}


def from_ufunc(ufunc: np.ufunc, *operands: Any) -> Expr:
    """The expression for a NumPy or SciPy ufunc applied to expressions."""
    name = ufunc.__name__
    if name in _UFUNCS:
        return _UFUNCS[name](*operands)
    if name in _ELEMENTWISE:
        return elementwise(name, *operands)
    args = [as_expr(operand) for operand in operands]
    return Call(partial(_by_ufunc, ufunc), args, common_shape(args), True)


def _by_ufunc(ufunc: np.ufunc, xp: Backend, *values: Array) -> Array:
    return 1.0 * ufunc(*map(xp.to_numpy, values))
