"""Recognise a parameter that is written through an inverse link, and recover its linear predictor."""

import operator
from functools import reduce

from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, Variable, postorder
from nodes.node import unnamed


def _factors(expr: Expr) -> tuple[Expr, ...]:
    expr = unnamed(expr)
    product = isinstance(expr, ops.Elementwise) and expr.function == "multiply"
    return expr.args if product or isinstance(expr, ops.Take | ops.Power) else ()


def _argument_of(function: str, expr: Expr) -> Expr | None:
    expr = unnamed(expr)
    return expr.args[0] if isinstance(expr, ops.Elementwise) and expr.function == function else None


def _is_positive_factor(expr: Expr, spare: frozenset[Variable]) -> bool:
    if isinstance(expr, Constant):
        return bool((expr.value > 0).all())
    return expr in spare and expr.range[0].min() >= 0 and not expr.integer


def log_of(rate: Expr, spare: frozenset[Variable] = frozenset()) -> Expr | None:
    """The log of a product of powers of exponentials, positive constants and positive `spare` variables, or None."""
    logs: dict[Expr, Expr] = {}
    for part in postorder([rate], _factors):
        inner = unnamed(part)
        exponent = _argument_of("exp", part)
        if exponent is not None:
            logs[part] = exponent
        elif rate.variables and _is_positive_factor(inner, spare):
            logs[part] = ops.elementwise("log", inner)
        elif isinstance(inner, ops.Power):
            logs[part] = logs[inner.args[0]] * inner.exponent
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
