"""The local critique of Scheel, Green and Rougier (2008): π, ψ and ξ for every element of a node."""

from __future__ import annotations

from typing import Any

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
    """Locate each posterior draw of a node in its local prior (π) and in its lifted likelihood (ψ).

    It shows, element by element, whether the posterior rests on what the prior says, on what the data below
    say, or on a tail of either. It describes, and gives no p-value: `split` does.

    Parameters
    ----------
    post : Posterior
        The fit to check. Draws that have not converged raise a `ConvergenceWarning`.
    node : str or Node
        The node to check, or its name.
    scale : str or callable, optional
        The scale on which the likelihood is normalised: "log", "exp", "logit", "expit", "reciprocal",
        "precision" (x ** -2), "identity" or a monotone function. ψ depends on it; a decreasing one also
        turns π and ξ into their complements. By default each element uses its own scale if its likelihood
        is integrable there, and another if not.
    method : {"auto", "numerical", "trapezoid"} or Trapezoid, default "auto"
        "auto" uses a closed form where there is one. "numerical", or "trapezoid" which is the same, never
        does. `Trapezoid(...)` gives the paper's own rule and settings.
    max_draws : int, optional
        The most posterior draws to use, evenly spaced. The default is 4,000, or as few as 200 for a costly
        node.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable. Only discrete and censored nodes draw anything.
    recentre : bool, default True
        Whether an effect written as `mu + tau * z` is checked in its centred form, `Normal(mu, tau)`.

    Returns
    -------
    LocalCritique
        Start with `.plot()`. Draws that crowd against an edge of the unit square rest on a tail of that
        side; draws in the top left or bottom right corner trade one tail off against the other.

    Notes
    -----
    π is the CDF of the node given its parents and neighbours. ψ is the CDF of the product of its children's
    densities, normalised over the family's natural domain. ξ is the CDF of the node's marginal posterior.

    A Dirichlet is examined in stick-breaking coordinates, a Wishart or its inverse in Bartlett's, and split
    counts through their totals.

    References
    ----------
    Scheel, Green and Rougier (2008), Identifying influential model choices in Bayesian hierarchical models.

    Examples
    --------
    The second value is far from what the prior expects.

    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> theta = nd.Normal("theta", mean=0, sd=1, size=2)
    >>> y = nd.Normal("y", mean=theta, sd=1, observed=[1.0, 8.0])
    >>> post = gm.Model(y).sample(seed=1)
    >>> cq.local(post, "theta").pattern.tolist()
    ['agreement', 'opposite tails']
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
