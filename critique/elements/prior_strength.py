"""Which elements of a root have a prior too vague to be in conflict with anything."""

from __future__ import annotations

import numpy as np

from graphmod import Posterior
from nodes import Node
from nodes.numerics.backend import NUMPY
from nodes.numerics.support import Unconstrained

_HALF_HEIGHT_SCORE = float(np.sqrt(2 * np.log(2)))


def vague_elements(post: Posterior, node: Node, pi_score: np.ndarray) -> np.ndarray:
    """Where a root's prior is still high at the posterior median, flat over the elements.

    That means over half its maximum on the unconstrained scale, as for Gamma(0.001, 0.001), or over half its
    density at its own median on the node's scale, as for a small sd under HalfNormal(100) or Uniform(0, 1000).
    Without a univariate density, the normal's half-height point is applied to the median score of π.
    """
    family = node.family
    if node.observed is not None or post.model.parents(node):
        return np.zeros(node.size, dtype=bool)
    if family.event_ndim or node.integer or not (family.proper and family.has_quantile):
        return ~(np.abs(pi_score) > _HALF_HEIGHT_SCORE)
    x, params = _at_median(post, node)
    half = np.log([0.5])
    with np.errstate(all="ignore"):
        here, middle = (
            family.log_density(NUMPY, at, **params) for at in (x, family.quantile(half, half, **params))
        )
    return near_peak(post, node) | (here > middle - np.log(2)).ravel()


def near_peak(post: Posterior, node: Node) -> np.ndarray:
    """Where the prior's density, unconstrained, is over half its maximum at the posterior median.

    `node` is a continuous, univariate root with a proper prior. The result is flat over its elements.
    """
    family, (x, params) = node.family, _at_median(post, node)
    levels = np.linspace(0, 1, 101)[1:-1]
    with np.errstate(all="ignore"):
        coordinates = Unconstrained(*family.bounds(**params))

        def density(u: np.ndarray) -> np.ndarray:
            value, log_slope = coordinates.from_free(u)
            return np.nan_to_num(
                family.log_density(NUMPY, value, **params) + log_slope, nan=-np.inf, posinf=-np.inf
            )

        quantiles = family.quantile(np.log(levels), np.log1p(-levels), **params)
        grids = coordinates.to_free(quantiles), np.linspace(-40, 40, 161)
        peak = np.maximum(*(density(grid).max(axis=-1, keepdims=True) for grid in grids))
        return (density(coordinates.to_free(x)) > peak - np.log(2)).ravel()


def _at_median(post: Posterior, node: Node) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """A root's posterior median, and its parameters."""
    state = post.state(post.spaced(400), frozenset([node]))
    return np.median(state[node], axis=-1, keepdims=True), state.each(node.params)
