"""Which elements hold any information. The others could be dropped from the model, and must change no verdict."""

from __future__ import annotations

import numpy as np

from critique.elements.recording import is_placed_at_random
from graphmod import Posterior
from graphmod.analysis.owners import spelt_out
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from nodes import Node
from nodes.factor import is_prior_factor

_PROBES = 20
"""A datum that is certain at this many spaced draws is taken to be certain whatever the parameters."""


class Information:
    """Masks in the shape of each node.

    `data` marks real observations: not missing, nor certain in advance, as 0 of 0 is. `live` marks those, and
    every element on which one of them depends. Whatever is not live integrates out of the posterior.
    """

    def __init__(self, post: Posterior) -> None:
        self._joint = post.model.joint
        self.data: dict[Node, np.ndarray] = {}
        self.live: dict[Node, np.ndarray] = {}
        for node in reversed(post.model.stochastic):
            self.data[node] = _real_data(post, self._joint.terms[node])
            self.live[node] = self.data[node] | self._reaches_data(node)
        while self._wake_prior_factors():
            for node in reversed(post.model.stochastic):
                self.live[node] = self.live[node] | self._reaches_data(node)

    def _wake_prior_factors(self) -> bool:
        """Make a prior factor live if a node whose prior it is has become so. Say whether any was."""
        woken = [
            factor
            for node, factors in self._joint.prior_factors.items()
            for factor in factors
            if self.live[node].any() and not self.live[factor].any()
        ]
        self.live |= {factor: np.ones(factor.shape, dtype=bool) for factor in woken}
        return bool(woken)

    def live_draws(self, node: Node) -> np.ndarray:
        """The elements of a node's density that are live: for a joint family, its vectors or matrices."""
        return np.asarray(self.live[node].any(axis=tuple(range(-node.family.event_ndim, 0))))

    def _reaches_data(self, node: Node) -> np.ndarray:
        reached = np.zeros(node.size + 1, dtype=bool)  # the last place takes the padding of -1
        for child in self._joint.children[node]:
            if child in self._joint.prior_factors.get(node, ()):
                continue
            term = self._joint.terms[child]
            owners = self._joint.view(node).dependence.of_term(term)
            live = self.live_draws(child)
            reached[owners if live.all() else spelt_out(owners, term.shape)[live]] = True
        return reached[:-1].reshape(node.shape)


def _real_data(post: Posterior, term: Term) -> np.ndarray:
    node = term.node
    if node.family.total is not None:
        return np.broadcast_to(~np.isnan(node.family.total)[..., None], node.shape)
    if node.family.is_factor:
        return np.full(node.shape, not is_prior_factor(node))
    seen = np.asarray(~node.missing & ~node.dropped)
    if not seen.any() or not is_placed_at_random(node) or node.family.event_ndim:
        return seen
    labels = [each for each in post.model.parents(node) if each.integer and each.missing.any()]

    def is_uncertain(state: State) -> np.ndarray:
        """A zero is certain while its site is taken as empty. That is the fit's doing, so other values are tried."""
        uncertain = state[term.log_density] != 0
        for label in labels:
            drawn = state[label]
            for step in (-1, 1):
                moved = np.clip(drawn + step, *label.range)
                state[label] = np.where(label.missing[..., None], moved, drawn)
                uncertain = uncertain | (state[term.log_density] != 0)
            state[label] = drawn
        return uncertain

    return np.asarray(seen & post.map(is_uncertain, [term.log_density], _PROBES).any(axis=-1))
