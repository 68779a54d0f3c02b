"""Restate a likelihood whose parameter is exp(predictor) in the predictor itself, for the sampler.

Poisson and binomial nodes do this when they are declared. Here some others, such as a Weibull or negative binomial
regression, gain the same joint moves of their coefficients.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from graphmod.analysis.terms import Term
from nodes.expressions import ops
from nodes.expressions.expr import Expr, subexpressions
from nodes.family import Family
from nodes.links import log_of
from nodes.numerics.backend import Array, Backend
from nodes.numerics.support import REAL
from nodes.wrapper import Wrapper


class LogLinked(Wrapper):
    """`base`, given the log of its parameter `predictor` under that parameter's name."""

    def __init__(self, base: Family, predictor: str) -> None:
        super().__init__(base)
        self.name = base.name
        self.predictor = predictor
        self.parameters = {**base.parameters, predictor: REAL}
        self.base_parameters = base.base_parameters
        self.predictors = {predictor: base.predictors[predictor]._replace(in_parameter=True)}

    def log_kernel(self, xp: Backend, x: Array, **params: Array) -> Array:
        value = xp.exp(params[self.predictor])
        kernel = self.base.log_kernel(xp, x, **params | {self.predictor: value})
        return xp.where(self.base.valid_parameter(xp, self.predictor, value), kernel, -np.inf)

    def log_base(self, xp: Backend, x: Array, **params: Array) -> Array:
        return self.base.log_base(xp, x, **params)

    def valid_value(self, xp: Backend, x: Array, **params: Array) -> Array:
        return self.base.valid_value(xp, x, **params)


def linked(term: Term) -> Term:
    """The term in its linear predictor, if it has one with several parts; otherwise the term itself."""
    name = _behind_log_link(term.family)
    if name is None:
        return term
    others = frozenset().union(*(expr.variables for key, expr in term.inputs.items() if key != name))
    predictor = log_of(term.params[name], others)
    if predictor is None or not _is_compound(predictor):
        return term
    return replace(term, family=LogLinked(term.family, name), params=term.params | {name: predictor})


def _behind_log_link(family: Family) -> str | None:
    """The parameter in whose logarithm the density is log-concave, if there is one."""
    for name, predictor in family.predictors.items():
        if predictor.link == "log" and predictor.log_concave and not predictor.in_parameter:
            return name
    return None


def _is_compound(predictor: Expr) -> bool:
    return len(predictor.variables) > 1 or any(isinstance(e, ops.MatMul) for e in subexpressions(predictor))
