"""What a check is about: a fit and some of its nodes, in the form in which they are to be examined."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

from graphmod import ConvergenceWarning, Posterior
from graphmod.rewrites.centring import Centring
from graphmod.rewrites.totals import summable, summed
from nodes import Expr, ModelError, Node


class Subject:
    """`post` and `nodes` are centred if `recentre` is set and a node takes part in a non-centred effect.

    With `nodes=None` the whole model is the subject. Unconverged draws raise a warning, unless not `warn`.
    """

    def __init__(
        self, post: Posterior, nodes: Sequence[str | Node] | None, recentre: bool = True, warn: bool = True
    ) -> None:
        if not isinstance(post, Posterior):
            raise ModelError(
                f"A check takes a Posterior first, but got {type(post).__name__}. Pass model.sample()."
            )
        if warn and not post.converged:
            message = (
                f"These draws have not converged, so the check may mislead: {'; '.join(post.problems[:3])}."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        names = None if nodes is None else [post.model[node].name for node in nodes]
        centring = post.model.centring
        applies = recentre and bool(
            centring.involved if names is None else centring.involved.intersection(names)
        )
        self._original, self._centring = post, centring if applies else Centring(post.model)
        self.post = post.centred if applies else post
        self.note = centring.note if applies else ""
        split = [node.name for node in summable(self.post.model) if names is None or node.name in names]
        if split:
            self.post = summed(self.post)
            self.note = (
                f"{self.note} Split counts are checked through their totals: {', '.join(split)}.".strip()
            )
        model, effects = self.post.model, self._centring.effects
        self.nodes = (
            model.stochastic if names is None else [model.node(effects.get(name, name)) for name in names]
        )

    def expression(self, expression: Any) -> Expr:
        """A user's expression, or a node's name, in terms of the nodes of `self.post`."""
        return self._centring.translate(self._original.expression(expression))
