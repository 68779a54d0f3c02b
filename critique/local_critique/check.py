"""The local critique of Scheel, Green and Rougier (2008): π, ψ and ξ for every element of a node."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from critique.elements.lifted_likelihood import (
    METHODS,
    Trapezoid,
    cost_per_draw,
)
from critique.elements.profile import profile
from critique.local_critique.result import LocalCritique
from critique.shared import budgets
from critique.shared.subject import Subject
from graphmod import Posterior
from nodes import Node
from nodes.arguments import choice, whole_number

if TYPE_CHECKING:
    pass


def local(
    post: Posterior,
    node: str | Node,
    scale: Any = None,
    method: str | Trapezoid = "auto",
    max_draws: int | None = None,
    *,
    seed: Any = None,
    recentre: bool = True,
) -> LocalCritique:
    """Locate each posterior draw of `node` in its local prior (π) and in its lifted likelihood (ψ).

    π is the CDF of the node given its parents and neighbours. ψ is the CDF of the product of its children's
    densities, normalised over the family's natural domain. Draws that crowd against an edge of the unit
    square rest on a tail of that side; draws in the top left or bottom right corner trade one tail off
    against the other.

    `scale` is "log", "exp", "logit", "expit", "reciprocal", "precision" (x ** -2), "identity" or a monotone
    function. ψ depends on it; a decreasing one also turns π and ξ into their complements. By default each
    element uses its own scale if its likelihood is integrable there, and another if not. `method` is "auto"
    (a closed form where there is one), "trapezoid", or `Trapezoid(...)` for the paper's own settings.
    `max_draws` defaults to 4,000, or as few as 200 for a costly node. `seed` serves discrete and censored nodes.
    An effect written as `mu + tau * z` is examined in its centred form, unless `recentre=False`.
    A Dirichlet is examined in stick-breaking coordinates, a Wishart or its inverse in Bartlett's, and split
    counts through their totals.

    >>> local(post, "theta", scale="log").plot()

    Scheel, Green and Rougier (2008), Identifying influential model choices in Bayesian hierarchical models.
    """
    subject = Subject(post, [node], recentre, given_counts=True)
    if not isinstance(method, Trapezoid):
        choice("method", method, METHODS)
    (examined,) = subject.nodes
    if max_draws is None:
        max_draws = budgets.LOCAL.allows(cost_per_draw(profile(subject.post, examined).view, method))
    positions = post.spaced(whole_number("max_draws", max_draws, 1))
    result = LocalCritique(subject.post, examined, positions, scale, method, np.random.default_rng(seed))
    result.note = f"{subject.note} {result.note}".strip()
    return result
