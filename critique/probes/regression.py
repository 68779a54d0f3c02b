"""A node's predictor as a regression of its normal scores."""

from __future__ import annotations

import numpy as np
import scipy

from critique.elements.roles import chief_spread
from critique.probes.site import Site
from critique.probes.vectors import standard
from nodes.numerics.log_tails import normal_score

_DRAWS = 20
"""How a term moves the innovations serves only to describe a fault, so a few draws will do."""
_NUDGE = 1e-3
"""In sds of a step: far above rounding, and small enough for the scores to follow in a straight line."""


def in_scores(site: Site, term: np.ndarray) -> np.ndarray:
    """How far each score is shifted by a term in the predictor, up to a common factor."""
    if site.is_series and site.node.family.level:
        return _in_innovations(site, term)
    if site.predictor is None or site.predictor.unit is None:
        return term
    return term * site.predictor.unit.mean() / site.predictor.unit


def _in_innovations(site: Site, term: np.ndarray) -> np.ndarray:
    """A step may read the earlier values of a term too, and so undo most of one that is smooth."""
    node = site.node
    state = site.post.state(site.post.spaced(_DRAWS), site.uniforms.term.variables)
    params = state.each(node.params)
    column = np.zeros(node.size)
    column[site.uniforms.kept] = term
    level = node.family.level[0]
    nudge = _NUDGE * params[node.family.spread[0]].min() * column.reshape(*node.shape, 1)
    rng = np.random.default_rng(0)
    before, after = (
        normal_score(*node.family.pivot(rng, state[node], **each))
        for each in (params, params | {level: params[level] + nudge})
    )
    return site.uniforms.pick(before - after, state.rows).mean(axis=1) / _NUDGE


def design_basis(site: Site) -> np.ndarray:
    """Orthonormal columns that span what the intercept and the regressors can do to the scores."""
    terms = [np.ones(site.count), *(standard(each.values) for each in site.regressors)]
    return scipy.linalg.orth(np.column_stack([in_scores(site, term) for term in terms]))


def is_straight(site: Site) -> bool:
    """Whether the scores are linear in the predictor. If not, a new term rescales the others, which one step misses."""
    return not site.node.integer and (site.predictor is None or site.predictor.link == "identity")


def has_free_spread(site: Site) -> bool:
    """Whether the fit would narrow if a term took some of the scatter away."""
    return any(each.variables for each in chief_spread(site.node))
