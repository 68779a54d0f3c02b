"""NumPy's array functions on expressions, so that `np.where` or `np.dot` means what it does for arrays."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from nodes.errors import ModelError
from nodes.expressions import functions, matrices, ops
from nodes.expressions.expr import Expr, as_expr


def _dot(a: Any, b: Any) -> Expr:
    a = as_expr(a)
    b = as_expr(b)
    return a @ b if a.ndim and b.ndim else a * b


def _diff(a: Any, n: int = 1, axis: int = -1) -> Expr:
    a = as_expr(a)
    (axis,) = ops.checked_axes(axis, a.ndim, a.title)
    before = (slice(None),) * axis
    for _ in range(n):
        a = a[(*before, slice(1, None))] - a[(*before, slice(-1))]
    return a


def _clip(a: Any, a_min: Any, a_max: Any) -> Expr:
    for function, end in (("maximum", a_min), ("minimum", a_max)):
        a = a if end is None else ops.elementwise(function, a, end)
    return as_expr(a)


_FUNCTIONS: dict[str, Callable[..., Expr]] = {
    **{name: getattr(functions, name) for name in ("sum", "prod", "mean", "max", "min", "cumsum")},
    **{name: getattr(matrices, name) for name in ("inv", "solve", "cholesky")},
    **{name: getattr(functions, name) for name in ("where", "stack", "concatenate")},
    "dot": _dot,
    "diff": _diff,
    "clip": _clip,
}


def call(function: Callable[..., Any], args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """The expression for a call of `function`. One that is not listed runs as usual, and refuses if it needs values."""
    ours = _FUNCTIONS.get(function.__name__)
    if ours is None:
        return np.empty(0).__array_function__(function, (np.ndarray,), args, options)
    try:
        inspect.signature(ours).bind(*args, **options)
    except TypeError as error:
        taken = ", ".join(inspect.signature(ours).parameters)
        raise ModelError(f"On nodes, numpy.{function.__name__} takes only ({taken}): {error}.") from None
    return ours(*args, **options)
