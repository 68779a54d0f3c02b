"""PyTensor's scalar operations as functions of expressions."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import partial, reduce

import numpy as np

import nodes as nd
from graphmod.importers import simplify
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr


def _chain(function: Callable[[Expr, Expr], Expr]) -> Callable[..., Expr]:
    return lambda *args: reduce(function, args)


_maximum = _chain(partial(ops.elementwise, "maximum"))
_minimum = _chain(partial(ops.elementwise, "minimum"))

SCALAR: dict[str, Callable[..., Expr]] = {
    "Add": _chain(operator.add),
    "Mul": _chain(operator.mul),
    "Sub": operator.sub,
    "Neg": simplify.negative,
    "TrueDiv": lambda a, b: a * simplify.reciprocal(b),
    "Reciprocal": simplify.reciprocal,
    "Pow": ops.power,
    "Sqr": lambda x: x**2,
    "Sqrt": nd.sqrt,
    "Exp": simplify.exp,
    "Exp2": lambda x: 2.0**x,
    "Log2": lambda x: nd.log(x) / np.log(2),
    "Log10": lambda x: nd.log(x) / np.log(10),
    "Log1mexp": lambda x: nd.log(-ops.elementwise("expm1", x)),
    "Sigmoid": nd.expit,
    "Erf": lambda x: 2 * ops.elementwise("ndtr", x * 2**0.5) - 1,
    "Erfc": lambda x: 2 * ops.elementwise("ndtr", x * -(2**0.5)),
    "GammaLn": nd.gammaln,
    "ArcTan2": partial(ops.elementwise, "arctan2"),
    "Abs": lambda x: x if x.range[0].min() >= 0 else abs(x),
    "Sign": lambda x: Constant(1.0) if simplify.is_positive(x) else (x > 0) - (x < 0),
    "Identity": lambda x: x,
    "Second": lambda _, x: x,
    "Switch": simplify.switch,
    "Clip": lambda x, low, high: _minimum(_maximum(x, low), high),
    **dict.fromkeys(("Maximum", "ScalarMaximum"), _maximum),
    **dict.fromkeys(("Minimum", "ScalarMinimum"), _minimum),
    "LT": operator.lt,
    "LE": operator.le,
    "GT": operator.gt,
    "GE": operator.ge,
    "EQ": partial(ops.elementwise, "equal"),
    "NEQ": lambda a, b: 1 - ops.elementwise("equal", a, b),
    **{
        name: partial(ops.elementwise, name.lower())
        for name in (
            "Log",
            "Log1p",
            "Expm1",
            "Softplus",
            "Tanh",
            "Sin",
            "Cos",
            "Tan",
            "Sinh",
            "Cosh",
            "ArcTan",
            "ArcSinh",
            "ArcTanh",
        )
    },
}
"""By the class name of PyTensor's scalar operation."""

LOGICAL: dict[str, Callable[..., Expr]] = {
    "AND": _minimum,
    "OR": _maximum,
    "XOR": SCALAR["NEQ"],
    "Invert": lambda x: 1 - x,
}
"""For booleans only: on integers these work bit by bit."""
