"""The slope and curvature of log densities in a linear predictor. A new likelihood is one row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from graphmod.analysis.terms import VALUE, Term
from nodes.distributions.binomial import LogitBinomialFamily
from nodes.distributions.log_normal import LogNormalFamily
from nodes.distributions.normal import NormalFamily
from nodes.distributions.poisson import LogPoissonFamily
from nodes.distributions.shared import LOG_EDGE
from nodes.expressions import ops
from nodes.expressions.expr import Expr, as_expr
from nodes.numerics.backend import Array, Backend
from nodes.restricted import unrestricted

_STEP = 0.002
"""The step of a finite difference, in units of the family's scale. Its error costs only acceptance."""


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
    (LogNormalFamily, "mu"): lambda x, mu, sd: _normal(ops.elementwise("log", x) - mu, sd),
    (LogPoissonFamily, "log_rate"): _poisson,
    (LogitBinomialFamily, "logit"): _binomial,
}


def is_predictor(term: Term, name: str) -> bool:
    """Whether a score by differences serves for this input, as it must where data are censored or truncated."""
    predictor = term.family.predictors.get(name)
    return (
        predictor is not None
        and predictor.is_parameter
        and predictor.log_concave
        and not term.event_ndim(name)
    )


def score_of(term: Term, name: str) -> Score:
    """The score of a term in one input, from the table or else by central differences. Masks are left out.

    A score only shapes proposals. So differences cost no accuracy, and nor does taking a negative curvature as 0.
    """
    if (type(term.family), name) in SCORES:
        return SCORES[type(term.family), name](term.value, **term.params)
    term = replace(term, mask=None)
    scale = unrestricted(term.family).scale
    step = _STEP * term.params[scale] if scale else as_expr(_STEP)
    below, here, above = (
        replace(term, params=term.params | {name: value}).log_kernel(*term.params[name].variables)
        for value in (term.params[name] - step, term.params[name], term.params[name] + step)
    )
    curvature = ops.Call(_bend, [below, here, above], term.shape)
    return Score((here,), (ops.Call(_rise, [below, above], term.shape), step**-1), (curvature, step**-2))


def _rise(xp: Backend, below: Array, above: Array) -> Array:
    return 0.5 * (above - below)


def _bend(xp: Backend, below: Array, here: Array, above: Array) -> Array:
    return xp.maximum(2 * here - below - above, 0.0)
