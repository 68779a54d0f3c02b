"""A model's joint density, as seen by one run: some nodes held fixed, some terms masked by row."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from graphmod.analysis.local_view import LocalView
from graphmod.analysis.log_links import linked
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from nodes.expressions.expr import Variable
from nodes.factor import Factor
from nodes.node import Node
from nodes.numerics.backend import Array


class Joint:
    """The terms of a model, the elements that are unknown, and the local view of each node.

    Each `masked` node's term is multiplied by the 0/1 variable `masks[node]`. `held` nodes are not sampled.
    A missing value that nothing depends on is integrated out: it has no term, and is imputed afterwards.
    Any other missing value is sampled like a latent one.
    """

    def __init__(
        self, parents: Mapping[Node, list[Node]], masked: Iterable[Node] = (), held: Iterable[Node] = ()
    ) -> None:
        self.parents = parents
        """The parents of every stochastic node, which come before it."""
        self.unknown = [node for node in parents if node.missing.any()]
        self.children: dict[Node, list[Node]] = {node: [] for node in parents}
        for node in parents:
            for parent in parents[node]:
                self.children[parent].append(node)
        self.imputed = [
            node
            for node in parents
            if node.observed is not None
            and node.missing.any()
            and not self.children[node]
            and _has_independent_gaps(node)
            and node.family.normalised
        ]
        self.masks = {
            node: Variable(f"mask of {node.name}", Term.of(node).shape, 0.0, 1.0) for node in masked
        }
        imputed = set(self.imputed)
        fixed = set(held)
        self.terms = {
            node: Term.of(node, _kept(node, node in imputed), self.masks.get(node)) for node in parents
        }
        self.free = {
            node: node.missing.ravel() for node in self.unknown if node not in imputed and node not in fixed
        }
        """For each node that is sampled, which of its flat elements are."""
        self._views: dict[Node, LocalView] = {}

    @cached_property
    def summable(self) -> list[Node]:
        """The split counts that nothing depends on. They are summed out, and drawn exactly afterwards."""
        return [node for node in self.parents if node.family.total is not None and not self.children[node]]

    @cached_property
    def prior_factors(self) -> dict[Node, list[Node]]:
        """For each node that has any, the factors that are part of its prior. To the sampler they are children."""
        found: dict[Node, list[Node]] = {}
        for factor in (node for node in self.parents if isinstance(node, Factor)):
            for node in factor.prior_of:
                found.setdefault(node, []).append(factor)
        return found

    def view(self, node: Node) -> LocalView:
        """The local view of the sampled elements of `node`, or of all elements if none is sampled."""
        if node not in self._views:
            free = self.free.get(node, np.ones(node.size, dtype=bool))
            children = [self.terms[child] for child in self.children[node]]
            self._views[node] = LocalView(self.terms[node], children, free)
        return self._views[node]

    @cached_property
    def in_predictors(self) -> Joint:
        """The same density, with the terms of the data restated in their linear predictors where that helps."""
        terms = {node: term if node in self.free else linked(term) for node, term in self.terms.items()}
        if all(terms[node] is term for node, term in self.terms.items()):
            return self
        joint = copy.copy(self)
        joint.terms = terms
        joint._views = {}
        return joint

    def log_density(self, state: State) -> Array:
        """The joint log density of each row."""
        return state.total(term.log_density for term in self.terms.values())

    def impute(self, rng: np.random.Generator, state: State) -> None:
        """Draw the missing values that were integrated out."""
        for node in self.imputed:
            state[node] = np.where(node.missing[..., None], state.draw(rng, node), state[node])


def _has_independent_gaps(node: Node) -> bool:
    """Whether what is missing is sure to be independent of what is given. Tied counts are missing only as a whole."""
    return not node.family.event_ndim or (node.integer and node.family.constrained)


def _kept(node: Node, is_imputed: bool) -> np.ndarray | None:
    """Which elements of the node's density count: for a joint family, which vectors. None if all do."""
    left_out = node.dropped | node.missing if is_imputed else node.dropped
    if not left_out.any():
        return None
    return np.asarray(~left_out.any(axis=tuple(range(-node.family.event_ndim, 0))))
