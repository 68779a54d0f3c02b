"""A node's predictor as a regression of its normal scores."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from critique.elements.roles import chief_spread
from critique.probes.site import Site
from critique.probes.vectors import standard


def in_scores(site: Site, term: np.ndarray) -> np.ndarray:
    """How far each score is shifted by a term in the predictor, up to a common factor."""
    if site.predictor is None or site.predictor.unit is None:
        return term
    return term * site.predictor.unit.mean() / site.predictor.unit


def design_basis(site: Site) -> np.ndarray:
    """Orthonormal columns that span what the intercept and the regressors can do to the scores."""
    terms = [np.ones(site.count), *(standard(each.values) for each in site.regressors)]
    return linalg.orth(np.column_stack([in_scores(site, term) for term in terms]))


def is_straight(site: Site) -> bool:
    """Whether the scores are linear in the predictor. If not, a new term rescales the others, which one step misses."""
    return not site.node.integer and (site.predictor is None or site.predictor.link == "identity")


def has_free_spread(site: Site) -> bool:
    """Whether the fit would narrow if a term took some of the scatter away."""
    return any(each.variables for each in chief_spread(site.node))
