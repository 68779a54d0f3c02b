"""Whole vectors or matrices of a joint node that can be moved together."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from graphmod.analysis.blocks import total
from graphmod.analysis.local_view import LocalView
from graphmod.analysis.owner_sums import OwnerSum, local_owner
from graphmod.analysis.owners import colour_classes
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from nodes.expressions import ops
from nodes.expressions.expr import Expr


class JointPart:
    """The joint draws of a node at flat plate positions `chosen`. No two of them share a child."""

    def __init__(self, view: LocalView, chosen: np.ndarray) -> None:
        node = view.node
        self.view = view
        self.chosen = chosen
        self.count = len(chosen)
        self.elements = ops.positions(node.shape).reshape(-1, *node.shape[len(view.own.shape) :])[chosen]
        self.current = ops.take(node, self.elements)

    @classmethod
    def classes(cls, view: LocalView) -> list[JointPart]:
        """Classes that cover every draw with a free element."""
        free = np.asarray(by_draw(view, view.free).any(axis=1))
        return [
            cls(view, each) for each in colour_classes(free, [_owners(view, term) for term in view.children])
        ]

    def put(self, state: State, values: np.ndarray) -> None:
        state.put(self.view.node, self.elements.ravel(), values.reshape(-1, state.rows))

    def _total(self, term: Term) -> list[Expr]:
        view = self.view
        owner = local_owner(_owners(view, term), len(by_draw(view, view.free)), self.chosen, term)
        if owner.max() < 0:
            return []
        owner_sum = OwnerSum(term, owner, self.count)
        return [owner_sum.total(owner_sum.term.log_kernel(view.node))]

    @cached_property
    def log_prior(self) -> Expr:
        return total(self._total(self.view.own), self.count)

    @cached_property
    def log_likelihood(self) -> Expr:
        return total([piece for term in self.view.children for piece in self._total(term)], self.count)


def by_draw(view: LocalView, flat: np.ndarray) -> np.ndarray:
    """An array over the node's elements, with a row for each joint draw."""
    return flat.reshape(int(np.prod(view.own.shape)), -1)


def _owners(view: LocalView, term: Term) -> np.ndarray:
    """The draws that each element of `term` depends on, without repeats."""
    owners = np.sort(view.dependence.of_term(term) // by_draw(view, view.free).shape[1], axis=-1)
    owners[..., :-1][owners[..., :-1] == owners[..., 1:]] = -1
    return owners
