"""What a check is about: a fit and some of its nodes, in the form in which they are to be examined."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from critique.shared.selection import find_elements
from graphmod import ConvergenceWarning, Posterior
from graphmod.rewrites.centring import centring, involved
from graphmod.rewrites.forms import standard_form
from graphmod.rewrites.rewrite import Rewrite
from graphmod.rewrites.totals import SingleCounts
from nodes import Expr, ModelError, Node


class Subject:
    """A fit, carried by one `rewrite` to the form in which `nodes` are checked. None stands for all nodes.

    Effects are centred if `recentre` is set and one of the nodes takes part in a non-centred effect. Split counts
    are summed out, so that they are data like any other. They stay only for a check of other nodes that is
    `given_counts`, or that `reads` expressions in single counts. Unconverged draws raise a warning, unless not `warn`.
    """

    def __init__(
        self,
        post: Posterior,
        nodes: Sequence[str | Node] | None,
        recentre: bool = True,
        *,
        warn: bool = True,
        given_counts: bool = False,
        reads: Iterable[Any] = (),
    ) -> None:
        require_posterior(post)
        if warn and not post.converged:
            message = (
                f"These draws have not converged, so the check may mislead: {'; '.join(post.problems[:3])}."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        model = post.model
        names = list(model.nodes) if nodes is None else [model[node].name for node in nodes]
        centred = recentre and not involved(centring(model)).isdisjoint(names)
        rewrite = standard_form(model, centred)
        about_counts = any(node.name in names for node in model.joint.summable)
        if not about_counts and (given_counts or _reads_single_counts(rewrite, reads)):
            rewrite = standard_form(model, centred, summed=False)
        self.rewrite = rewrite
        self.post: Posterior = post.memo(_carried, rewrite)
        self.note = rewrite.note
        self.nodes = self.post.model.stochastic if nodes is None else [rewrite.node(name) for name in names]

    def expression(self, expression: Any) -> Expr:
        """A user's expression, or a node's name, in terms of the nodes of `self.post`."""
        return self.rewrite.expression(expression)

    def select(self, node: str | Node, elements: Any) -> np.ndarray:
        """The flat positions of some elements, by the labels of the node as the user named it, if it has any."""
        named = self.rewrite.before[node]
        examined = self.rewrite.node(node)
        # A centred vector may have had its axes exchanged, and its labels with them.
        laid_alike = type(named) is type(examined) and named.shape == examined.shape
        own_labels = laid_alike and any(named.labels)
        return find_elements(named if own_labels else examined, elements)


def require_posterior(post: Any) -> None:
    """Refuse anything but a fit as the first argument of a check."""
    if not isinstance(post, Posterior):
        raise ModelError(
            f"A check takes a Posterior first, but got {type(post).__name__}. Pass model.sample()."
        )


def _carried(post: Posterior, rewrite: Rewrite) -> Posterior:
    return rewrite.draws(post)


def _reads_single_counts(rewrite: Rewrite, expressions: Iterable[Any]) -> bool:
    try:
        for expression in expressions:
            rewrite.expression(expression)
    except SingleCounts:
        return True
    return False
