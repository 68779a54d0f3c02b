"""Recognise a parameter that is written through an inverse link, and recover its linear predictor."""

import operator
from functools import reduce

from nodes import ops
from nodes.expr import Constant, Expr, postorder
from nodes.node import unnamed


def _factors(expr: Expr) -> tuple[Expr, ...]:
    expr = unnamed(expr)
    if isinstance(expr, ops.Take) or (isinstance(expr, ops.Elementwise) and expr.function == "multiply"):
        return expr.args
    return ()


def _argument_of(function: str, expr: Expr) -> Expr | None:
    expr = unnamed(expr)
    return expr.args[0] if isinstance(expr, ops.Elementwise) and expr.function == function else None


def log_of(rate: Expr) -> Expr | None:
    """The log of a product of exponentials and positive constants; None for anything else."""
    logs: dict[Expr, Expr] = {}
    for part in postorder([rate], _factors):
        inner, exponent = unnamed(part), _argument_of("exp", part)
        if exponent is not None:
            logs[part] = exponent
        elif isinstance(inner, Constant) and (inner.value > 0).all() and rate.variables:
            logs[part] = ops.elementwise("log", inner)
        elif isinstance(inner, ops.Take):
            logs[part] = ops.take(logs[inner.args[0]], inner.index)
        elif _factors(part):
            logs[part] = reduce(operator.add, (logs[factor] for factor in inner.args))
        else:
            return None
    return logs[rate]


def logit_of(p: Expr) -> Expr | None:
    """The log odds of a probability written as `expit(...)`, perhaps indexed; None for anything else."""
    inner = unnamed(p)
    if isinstance(inner, ops.Take):
        odds = _argument_of("expit", inner.args[0])
        return None if odds is None else ops.take(odds, inner.index)
    return _argument_of("expit", p)
