"""Three senses in which the prior of a root can be vague, each with its one rule.

- Flat at the posterior: a value in its tail is no evidence against it.
- Wider than the posterior: the data decide the value, so it absorbs a fault further down.
- Too diffuse: most of its mass is on absurd values, so nothing can be simulated from it.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from critique.elements.local_prior import pivot_tails
from critique.elements.reshaped import whole_prior
from critique.shared import budgets
from critique.shared.results import median
from graphmod import Posterior
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from nodes import Node
from nodes.expressions.expr import Constant
from nodes.family import Family
from nodes.increasing import Increasing
from nodes.numerics.backend import NUMPY
from nodes.numerics.log_tails import normal_score
from nodes.numerics.support import Unconstrained

_HALF_HEIGHT = float(np.log(2))
"""A prior is flat as far as its log density is within this of its highest."""
HALF_HEIGHT_SCORE = float(np.sqrt(2 * _HALF_HEIGHT))
"""The normal score at which a normal density has half its height."""
_OWN_TAIL = 0.025
"""Short of this tail of its own distribution, an ordered element's π is extreme only because a neighbour is near."""
_WIDER = 10.0
"""A prior with this many times the posterior's interquartile range gives a hundredth of the precision."""
_HOPELESS_SPAN = 50.0
"""Quartiles this far apart on the log or logit scale differ by a factor of 5e21."""
_LOG_SMALLEST = -690.0
"""A quartile whose logarithm is below this has underflowed."""
_ORDINARY = np.linspace(-40, 40, 161)
"""Unconstrained values that span any plausible unit: from 4e-18 to 2e17 for a positive node."""


@np.errstate(all="ignore")
def flat_at_posterior(post: Posterior, node: Node) -> np.ndarray:
    """Where a root's prior is still high at the posterior median.

    That means over half its maximum on the unconstrained scale, as for Gamma(0.001, 0.001), or over half its
    density at its own median on the node's scale, as for a small sd under HalfNormal(100) or Uniform(0, 1000).
    Without a univariate density, the normal's half-height point is applied to the median score of π.
    An ordered element also counts while it is outside the tails of its own distribution.
    """
    if not post.model.is_root(node):
        return np.zeros(node.shape, dtype=bool)
    prior = _prior(post, node)
    family = prior.family
    positions = post.spaced(budgets.PRIOR_STRENGTH.allows(node.size))
    is_tied = node.family.event_ndim and not node.family.increasing
    if is_tied or node.integer or not (family.proper and family.has_quantile):
        tails = pivot_tails(post, prior, positions, np.random.default_rng(0))
        return np.asarray(~(np.abs(median(normal_score(*tails))) > HALF_HEIGHT_SCORE))
    draws = post.state(positions, prior.variables).variables()
    medians = State(1, {each: np.median(values, axis=-1, keepdims=True) for each, values in draws.items()})
    x = medians[node]
    params = medians.each(prior.params)
    half = np.log([0.5])
    at_own_median = family.log_density(NUMPY, family.quantile(half, half, **params), **params)
    high = family.log_density(NUMPY, x, **params) > at_own_median - _HALF_HEIGHT
    if node.family.increasing:
        high = high | (np.minimum(*family.log_tails(NUMPY, x, **params)) > np.log(_OWN_TAIL))
    return (high | _near_peak(family, x, params))[..., 0]


def _prior(post: Posterior, node: Node) -> Term:
    """An ordered element is judged by its own distribution, since the data and not the prior set its neighbours."""
    if isinstance(node.family, Increasing) and node not in post.model.joint.prior_factors:
        return Term(node, node.family.base, node, node.params, node.shape)
    return whole_prior(post, node)


def _near_peak(family: Family, x: np.ndarray, params: dict[str, np.ndarray]) -> np.ndarray:
    """Whether the density at `x`, unconstrained, is over half its maximum."""
    coordinates = Unconstrained(*family.bounds(**params))

    def density(u: np.ndarray) -> np.ndarray:
        value, log_slope = coordinates.from_free(u)
        return np.nan_to_num(
            family.log_density(NUMPY, value, **params) + log_slope, nan=-np.inf, posinf=-np.inf
        )

    levels = np.linspace(0, 1, 101)[1:-1]
    percentiles = coordinates.to_free(family.quantile(np.log(levels), np.log1p(-levels), **params))
    # The percentiles of a very diffuse prior all miss its peak, so ordinary values are tried too.
    ordinary = _ORDINARY
    peak = np.maximum(*(density(grid).max(axis=-1, keepdims=True) for grid in (percentiles, ordinary)))
    return density(coordinates.to_free(x)) > peak - _HALF_HEIGHT


@np.errstate(all="ignore")
def wider_than_posterior(post: Posterior, node: Node) -> np.ndarray:
    """Where a root's prior has over ten times the posterior's interquartile range, on the unconstrained scale.

    Where the prior is flat at the posterior, the node's own scale will do. Elsewhere it would not: a posterior
    squeezed against 0 is narrow, however hard the prior pulls. A prior without quantiles is compared in the normal
    scores of π. An improper prior counts as wider, and a discrete one never does.
    """
    if not post.model.is_root(node) or node.integer:
        return np.zeros(node.shape, dtype=bool)
    prior = _prior(post, node)
    if not prior.family.proper:
        return np.ones(node.shape, dtype=bool)
    positions = post.spaced(budgets.PRIOR_STRENGTH.allows(node.size))
    if not prior.family.has_quantile:
        scores = normal_score(*pivot_tails(post, prior, positions, np.random.default_rng(0)))
        return _is_wider(special.ndtri([[0.25], [0.75]]), np.moveaxis(scores, 0, -1))
    state = post.state(positions, prior.variables)
    quartiles = np.array(np.broadcast_arrays(*prior.family.quartiles(**state.each(prior.params))))
    to_free = Unconstrained(*prior.family.support.ends).to_free
    on_own_scale = _is_wider(quartiles, state[node]) & post.memo(flat_at_posterior, node)
    return _is_wider(to_free(quartiles), to_free(state[node])) | on_own_scale


def _is_wider(quartiles: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Both have the batch axis last. Quartiles that have underflowed count as infinitely far apart."""
    prior_range = np.median(np.atleast_1d(quartiles[1] - quartiles[0]), axis=-1)
    low, high = np.quantile(draws, [0.25, 0.75], axis=-1)
    return np.asarray(~(prior_range <= _WIDER * (high - low)))


def too_diffuse(node: Node) -> bool:
    """Whether a bounded node has a fixed prior, such as Gamma(0.001, 0.001), that is mostly on absurd values."""
    return bool(span(node) > _HOPELESS_SPAN and node.range[0].min() > -np.inf)


@np.errstate(all="ignore")
def span(node: Node) -> float:
    """The largest interquartile range of a fixed univariate prior on its unconstrained scale; 0 for any other."""
    family = node.family.base if isinstance(node.family, Increasing) else node.family
    fixed = {name: value.batched for name, value in node.params.items() if isinstance(value, Constant)}
    has_quartiles = family.proper and family.has_quantile and not family.event_ndim
    if node.observed is not None or node.integer or len(fixed) < len(node.params) or not has_quartiles:
        return 0.0
    low, high = map(Unconstrained(*family.bounds(**fixed)).to_free, family.quartiles(**fixed))
    underflowed = ~(low > _LOG_SMALLEST) & (node.range[0] > -np.inf)
    return float(np.where(underflowed, np.inf, np.nan_to_num(high - low, nan=np.inf)).max())
