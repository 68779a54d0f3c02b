"""The slope and curvature of log densities in a linear predictor. A new likelihood is one row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from graphmod.analysis.terms import VALUE, Term
from nodes.distributions.binomial import LogitBinomialFamily
from nodes.distributions.log_normal import LogNormalFamily
from nodes.distributions.normal import LOG_ROOT_TWO_PI, NormalFamily
from nodes.distributions.ordinal import OrderedLogisticFamily, OrderedProbitFamily, cutpoints_around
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


def _ends_of_category(x: Expr, eta: Expr, cutpoints: Expr) -> tuple[Expr, Expr]:
    """The cutpoints below and above each value, less the predictor."""
    shape = np.broadcast_shapes(x.shape, cutpoints.shape[:-1])
    ends = ops.Call(cutpoints_around, [x, cutpoints], (2, *shape))
    return ends[0] - eta, ends[1] - eta


def _ordered_logistic(x: Expr, eta: Expr, cutpoints: Expr) -> Score:
    """As a function of the predictor, it is two Bernoulli trials: above one cutpoint, and not above the next."""
    below, above = _ends_of_category(x, eta, cutpoints)
    first = _binomial(as_expr(0.0), as_expr(1.0), below)
    second = _binomial(as_expr(0.0), as_expr(1.0), -above)
    return Score(
        (first.log_density[0] + second.log_density[0],),
        (second.slope[0] - first.slope[0],),
        (first.curvature[0] + second.curvature[0],),
    )


def _ordered_probit(x: Expr, eta: Expr, cutpoints: Expr, sd: Expr) -> Score:
    ends = [end / sd for end in _ends_of_category(x, eta, cutpoints)]
    parts = ops.Call(_normal_interval, ends, (3, *ends[0].shape))
    return Score((parts[0],), (parts[1], sd**-1), (parts[2], sd**-2))


def _normal_interval(xp: Backend, below: Array, above: Array) -> Array:
    """The log of the standard normal's mass between two ends, its mean there, and 1 less its variance."""
    mirrored = below + above > 0
    top = xp.log_ndtr(xp.where(mirrored, -below, above))
    log_mass = top + xp.log1mexp(xp.log_ndtr(xp.where(mirrored, -above, below)) - top)
    low, high = (xp.exp(-0.5 * end**2 - LOG_ROOT_TWO_PI - log_mass) for end in (below, above))
    mean = low - high
    return xp.stack([log_mass, mean, xp.clip(mean**2 + above * high - below * low, 0.0, 1.0)])


SCORES: dict[tuple[type, str], Callable[..., Score]] = {
    (NormalFamily, "mean"): lambda x, mean, sd: _normal(x - mean, sd),
    (NormalFamily, VALUE): lambda x, mean, sd: _normal(mean - x, sd),
    (LogNormalFamily, "mu"): lambda x, mu, sd: _normal(ops.elementwise("log", x) - mu, sd),
    (LogPoissonFamily, "log_rate"): _poisson,
    (LogitBinomialFamily, "logit"): _binomial,
    (OrderedLogisticFamily, "eta"): _ordered_logistic,
    (OrderedProbitFamily, "eta"): _ordered_probit,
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
