"""The slope and curvature of log densities in a linear predictor. A new likelihood is one row."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from graphmod.terms import VALUE
from nodes import ops
from nodes.backend import Array, Backend
from nodes.distributions.binomial import LogitBinomialFamily
from nodes.distributions.normal import NormalFamily
from nodes.distributions.poisson import LogPoissonFamily
from nodes.distributions.shared import LOG_EDGE
from nodes.expr import Expr


class Score(NamedTuple):
    """A log density with its first derivative and its negated second, each as a tuple of factors."""

    log_density: tuple[Any, ...]
    slope: tuple[Any, ...]
    curvature: tuple[Any, ...]
    quadratic: bool = False


def _normal(gap: Expr, sd: Expr) -> Score:
    precision = sd**-2
    return Score((gap**2, precision, -0.5), (gap, precision), (precision,), quadratic=True)


def _poisson(x: Expr, log_rate: Expr) -> Score:
    rate = ops.elementwise("exp", log_rate)
    if log_rate.range[1].min() == -float("inf"):
        log_rate = ops.elementwise("maximum", log_rate, -1e300)
    return Score((x * log_rate - rate,), (x - rate,), (rate,))


def _binomial(x: Expr, n: Expr, logit: Expr) -> Score:
    odds = ops.elementwise("exp", ops.elementwise("minimum", logit, LOG_EDGE))
    total = 1.0 + odds
    failure = total**-1
    inputs = [logit, odds, total, failure]
    normaliser = ops.Call(_softplus, inputs, logit.shape, pointwise=True)
    mean = n * (odds * failure)
    return Score((x * logit - n * normaliser,), (x - mean,), (mean * failure,))


def _softplus(xp: Backend, logit: Array, odds: Array, total: Array, failure: Array) -> Array:
    """log(1 + odds), from the one exponential that the slope needs too."""
    return xp.maximum(xp.log(total) + (odds - (total - 1.0)) * failure, logit)


SCORES: dict[tuple[type, str], Callable[..., Score]] = {
    (NormalFamily, "mean"): lambda x, mean, sd: _normal(x - mean, sd),
    (NormalFamily, VALUE): lambda x, mean, sd: _normal(mean - x, sd),
    (LogPoissonFamily, "log_rate"): _poisson,
    (LogitBinomialFamily, "logit"): _binomial,
}
