"""JAX's element-wise primitives as functions of expressions."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import nodes as nd
from graphmod.importers import simplify
from graphmod.importers.rearrange import pointwise
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr
from nodes.numerics.backend import Array, Backend

Function = Callable[..., Expr]


def _in_backend(name: str, xp: Backend, *values: Array) -> Array:
    return getattr(xp, name)(*values)


def _shared(name: str) -> Function:
    """A function that expressions lack, but that JAX has under the same name as NumPy or SciPy."""
    return lambda *args: ops.Call(partial(_in_backend, name), args, ops.common_shape(args), True).folded()


def _known(name: str) -> Function:
    return partial(ops.elementwise, name)


def _divide(a: Expr, b: Expr) -> Expr:
    """Constants are divided exactly, since a quotient may be rounded down next."""
    if isinstance(a, Constant) and isinstance(b, Constant):
        return _shared("divide")(a, b)
    return a * simplify.reciprocal(b)


def _power(base: Expr, exponent: Expr) -> Expr:
    if isinstance(base, Constant) and isinstance(exponent, Constant):
        return ops.elementwise("power", base, exponent)
    return ops.power(base, exponent)


def _never_below(a: Expr, b: Expr) -> bool:
    return bool(a.variables | b.variables) and bool((a.range[0] >= b.range[1]).all())


def less(a: Expr, b: Expr) -> Expr:
    """a < b. JAX tests every index for a negative value, which most can never have."""
    return Constant(0.0) if _never_below(a, b) else a < b


def maximum(a: Expr, b: Expr) -> Expr:
    """The larger, less a limit that cannot be reached."""
    if _never_below(a, b):
        return a
    return b if _never_below(b, a) else ops.elementwise("maximum", a, b)


def minimum(a: Expr, b: Expr) -> Expr:
    """The smaller, less a limit that cannot be reached."""
    if _never_below(a, b):
        return b
    return a if _never_below(b, a) else ops.elementwise("minimum", a, b)


def _differ(a: Expr, b: Expr) -> Expr:
    return 1 - ops.elementwise("equal", a, b)


def choice(condition: Expr, if_true: Expr, if_false: Expr) -> Expr:
    """`where`. Data may be NaN where other data keep them from being chosen."""
    if isinstance(condition, Constant):
        if_true = _without_gaps(if_true, condition.value == 0)
        if_false = _without_gaps(if_false, condition.value != 0)
    return simplify.switch(condition, if_true, if_false)


def _without_gaps(branch: Expr, unused: np.ndarray) -> Expr:
    if not isinstance(branch, Constant) or not np.isnan(branch.value).any():
        return branch
    return Constant(np.where(unused & np.isnan(branch.value), 0.0, branch.value))


def selected(which: Expr, *cases: Expr) -> Expr:
    """The case whose number is `which`."""
    if len(cases) == 2:
        return choice(which, cases[1], cases[0])
    result = cases[0]
    for number, case in enumerate(cases[1:], 1):
        result = choice(ops.elementwise("equal", which, number), case, result)
    return result


def _times_log(log: str) -> Function:
    """x log y, which is 0 wherever x is."""
    return lambda x, y: x * ops.elementwise(log, choice(ops.elementwise("equal", x, 0.0), Constant(1.0), y))


ANY_TYPE: dict[str, Function] = {
    **dict.fromkeys(("add", "add_any"), operator.add),
    "sub": operator.sub,
    "mul": operator.mul,
    "div": _divide,
    "rem": _shared("fmod"),
    "neg": simplify.negative,
    "abs": lambda x: x if x.range[0].min() >= 0 else abs(x),
    "pow": _power,
    "square": lambda x: x**2,
    "sqrt": nd.sqrt,
    "rsqrt": lambda x: ops.power(x, -0.5),
    "exp": simplify.exp,
    "exp2": lambda x: _power(Constant(2.0), x),
    "logistic": nd.expit,
    "erf": lambda x: 2 * nd.ndtr(x * 2**0.5) - 1,
    "erfc": lambda x: 2 * nd.ndtr(x * -(2**0.5)),
    "max": maximum,
    "min": minimum,
    "clamp": lambda low, x, high: minimum(maximum(x, low), high),
    "select_n": selected,
    "lt": less,
    "gt": lambda a, b: less(b, a),
    "le": lambda a, b: Constant(1.0) if _never_below(b, a) else a <= b,
    "ge": lambda a, b: Constant(1.0) if _never_below(a, b) else a >= b,
    "eq": _known("equal"),
    "ne": _differ,
    "is_finite": lambda x: abs(x) < np.inf,
    **dict.fromkeys(("copy", "stop_gradient", "device_put", "name"), lambda x: x),
    **{name: _known(name) for name in ("log", "log1p", "expm1", "sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "lgamma": _known("gammaln"),
    "atan": _known("arctan"),
    "atan2": _known("arctan2"),
    "asinh": _known("arcsinh"),
    "atanh": _known("arctanh"),
    **{name: _shared(name) for name in ("sign", "floor", "ceil", "cbrt", "digamma")},
    "asin": _shared("arcsin"),
    "acos": _shared("arccos"),
    "acosh": _shared("arccosh"),
    "erf_inv": _shared("erfinv"),
    "bessel_i0e": _shared("i0e"),
    "bessel_i1e": _shared("i1e"),
    "igamma": _shared("gammainc"),
    "igammac": _shared("gammaincc"),
    "regularized_incomplete_beta": _shared("betainc"),
}
"""By the name of the primitive."""

_BY_KIND: dict[tuple[str, str], Function] = {
    ("and", "b"): minimum,
    ("or", "b"): maximum,
    ("xor", "b"): _differ,
    ("not", "b"): lambda x: 1 - x,
    ("add", "b"): maximum,
    **dict.fromkeys((("div", "i"), ("div", "u")), lambda a, b: _shared("trunc")(_shared("divide")(a, b))),
}
"""By the name of the primitive and the kind of its result: booleans, or signed or unsigned integers."""

FUNCTIONS: dict[str, Function] = {
    **{name: _known(name) for name in ("softplus", "logit", "logaddexp", "log_ndtr", "ndtr", "ndtri")},
    "_logaddexp": _known("logaddexp"),
    "_ndtri": _known("ndtri"),
    "log_sigmoid": lambda x: -ops.elementwise("softplus", -x),
    "xlogy": _times_log("log"),
    "xlog1py": _times_log("log1p"),
}
"""JAX's own compound functions, by name. Their insides are full of guards that would hide their form."""


def _converted(source: Any, target: Any, x: Expr) -> Expr:
    if target.kind == "b" and source.kind != "b":
        return simplify.truth(x)
    rounds = target.kind in "iu" and source.kind == "f" and not x.integer
    return _shared("trunc")(x) if rounds else x


def _function_of(equation: Any) -> Function | None:
    name = equation.primitive.name
    dtype = equation.outvars[0].aval.dtype
    if name == "convert_element_type":
        return partial(_converted, equation.invars[0].aval.dtype, dtype)
    if name == "integer_pow":
        return lambda x: ops.power(x, equation.params["y"])
    return _BY_KIND.get((name, dtype.kind)) or ANY_TYPE.get(name)


def rule_for(equation: Any) -> Callable[..., Expr] | None:
    """The rule for an element-wise equation with one result. It takes the equation, then its inputs."""
    function = _function_of(equation) if len(equation.outvars) == 1 else None
    return None if function is None else lambda _, *args: pointwise(function, args)
