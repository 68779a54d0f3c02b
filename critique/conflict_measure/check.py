"""O'Hagan's conflict measure: how low the local prior and the lifted likelihood are where they cross."""

from __future__ import annotations

import numpy as np

from critique.conflict_measure.result import ConflictMeasure
from critique.elements.lifted_likelihood import METHODS
from critique.shared.subject import Subject
from graphmod import Posterior
from nodes import Node
from nodes.arguments import choice, whole_number


def ohagan(
    post: Posterior,
    node: str | Node,
    max_draws: int | None = None,
    *,
    method: str = "auto",
    recentre: bool = True,
) -> ConflictMeasure:
    """Measure how far apart each element's local prior and lifted likelihood lie, by O'Hagan's rule.

    It is quick, and needs no refit. It is no p-value: it depends on the scale of the node, and is
    conservative under vague hyperpriors.

    Parameters
    ----------
    post : Posterior
        The fit to check. Draws that have not converged raise a `ConvergenceWarning`.
    node : str or Node
        The node to check, or its name.
    max_draws : int, optional
        The most posterior draws to use, evenly spaced. By default all are used, unless the node is costly.
    method : {"auto", "numerical", "trapezoid"}, default "auto"
        "auto" uses a closed form where there is one. "numerical", or "trapezoid" which is the same, never
        does.
    recentre : bool, default True
        Whether an effect written as `mu + tau * z` is checked in its centred form, `Normal(mu, tau)`.

    Returns
    -------
    ConflictMeasure
        O'Hagan reads a posterior `median` under 1 as no conflict, and one of 4 or more as clear conflict.

    Notes
    -----
    At each draw both densities are scaled to a height of 1, and c = -2 log h, where h is their height at
    the crossing between their modes. For two normals

        c = ((mean₁ - mean₂) / (sd₁ + sd₂))².

    References
    ----------
    O'Hagan (2003), HSSS model criticism, as given in section 5.3 of Bayarri and Castellanos (2004),
    Bayesian checking of hierarchical models.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> theta = nd.Normal("theta", mean=0, sd=1, size=2)
    >>> y = nd.Normal("y", mean=theta, sd=1, observed=[1.0, 8.0])
    >>> post = gm.Model(y).sample(seed=1)
    >>> cq.ohagan(post, "theta").median.round(2).tolist()
    [0.25, 16.0]
    """
    subject = Subject(post, [node], recentre, given_counts=True)
    choice("method", method, METHODS)
    most = None if max_draws is None else whole_number("max_draws", max_draws, 1)
    with np.errstate(all="ignore"):
        result = ConflictMeasure(subject.post, subject.nodes[0], most, method == "auto")
    result.note = f"{subject.note} {result.note}".strip()
    return result
