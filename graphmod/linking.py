"""Restate a likelihood whose parameter is exp(predictor) in the predictor itself, for the sampler.

Poisson and binomial nodes do this when they are declared. Here the others, such as a Weibull or negative binomial
regression, gain the same joint moves of their coefficients.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from graphmod.conjugacy import child_rule
from graphmod.terms import VALUE, Term
from nodes import ops
from nodes.backend import Array, Backend
from nodes.expr import Expr, subexpressions
from nodes.family import Family
from nodes.links import log_of
from nodes.support import REAL


class LogLinked(Family):
    """`base`, given the log of its parameter `predictor` under that parameter's name."""

    def __init__(self, base: Family, predictor: str) -> None:
        self.base, self.predictor, self.name = base, predictor, base.name
        self.parameters = {**base.parameters, predictor: REAL}
        self.support, self.bound_parameters = base.support, base.bound_parameters
        self.base_parameters = base.base_parameters

    def log_kernel(self, xp: Backend, x: Array, **params: Array) -> Array:
        value = xp.exp(params[self.predictor])
        kernel = self.base.log_kernel(xp, x, **params | {self.predictor: value})
        return xp.where(self.base.valid_parameter(xp, self.predictor, value), kernel, -np.inf)

    def log_base(self, xp: Backend, x: Array, **params: Array) -> Array:
        return self.base.log_base(xp, x, **params)

    def bounds(self, **params: Any) -> tuple[Any, Any]:
        return self.base.bounds(**params)

    def valid_value(self, xp: Backend, x: Array, **params: Array) -> Array:
        return self.base.valid_value(xp, x, **params)


def linked(term: Term) -> Term:
    """The term in its first linear predictor; itself if it has none, or if that would hide a closed form."""
    family = term.family
    if family.event_ndim or family.parameter_ndim or not family.sliceable:
        return term
    for name, value in term.params.items():
        others = {key: expr for key, expr in term.inputs.items() if key != name}
        if name in (*family.bound_parameters, *family.base_parameters) or any(
            child_rule(family, key) for key in others if key != VALUE
        ):
            continue
        predictor = log_of(value, frozenset().union(*(expr.variables for expr in others.values())))
        if predictor is not None and _is_compound(predictor):
            return replace(term, family=LogLinked(family, name), params=term.params | {name: predictor})
    return term


def _is_compound(predictor: Expr) -> bool:
    return len(predictor.variables) > 1 or any(isinstance(e, ops.MatMul) for e in subexpressions(predictor))
