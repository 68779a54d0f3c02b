"""A joint move for an ordered vector and the coefficients that it meets, in the vector's unconstrained coordinates.

Cutpoints are correlated with each other, and with the coefficient of any covariate that is not centred. One at a
time, each can move only between its neighbours.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from graphmod.analysis.blocks import Block, related
from graphmod.analysis.local_view import ElementClass, LocalView
from graphmod.analysis.terms import Term
from graphmod.kernels.adapted_directions import MOST_ADAPTED, AdaptiveBlock, is_blockable
from graphmod.kernels.base import Kernel
from graphmod.kernels.reparameterised import Chooser, Reparameterised
from graphmod.structure.joint import Joint
from nodes.distributions.flat import Flat
from nodes.expressions import ops
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.node import Node
from nodes.numerics.backend import Array, Backend


class Jacobian(Family):
    """The factor that the density of `ordered` gains in its unconstrained coordinates."""

    event_ndim = 1

    def __init__(self, ordered: Family) -> None:
        self.ordered_family = ordered
        self.parameters = ordered.parameters
        self.parameter_ndim = ordered.parameter_ndim
        self.sliceable = False

    def log_kernel(self, xp: Backend, x: Array, **params: Array) -> Array:
        return self.ordered_family.from_free(xp, x, **params)[1].sum(axis=-2)


def ordered_blocks(joint: Joint, choose: Chooser) -> list[Kernel]:
    return [
        _block_move(joint.view(node), _partners(joint, joint.view(node)))
        for node in joint.free
        if node.family.increasing and joint.children[node] and node.size <= MOST_ADAPTED
    ]


def _partners(joint: Joint, view: LocalView) -> list[LocalView]:
    """The nodes with fixed priors that share a child with the vector: the smallest first, as many as fit."""
    met = dict.fromkeys(parent for child in joint.children[view.node] for parent in joint.parents[child])
    room = MOST_ADAPTED - view.node.size
    chosen: list[LocalView] = []
    for node in sorted(filter(joint.free.__contains__, met), key=lambda node: node.size):
        other = joint.view(node)
        is_coefficient = node.size == 1 or len(other.parts) > 1 or not joint.parents[node]
        apart = not any(related(other, each) for each in [view, *chosen])
        if is_coefficient and apart and node.size <= room and is_blockable(other):
            chosen.append(other)
            room -= node.size
    return chosen


def _block_move(view: LocalView, partners: list[LocalView]) -> Kernel:
    node = view.node
    own = view.own
    free = Flat(f"steps of {node.name}", size=node.shape)
    value = ops.Call(partial(_from_free, own), [free, *own.params.values()], node.shape)
    done: dict[Expr, Expr] = {node: value}
    changed = {term: term.substituted(done) for term in [own, *view.children]}
    jacobian = Term(free, Jacobian(own.family), free, own.params, own.shape)
    views = [LocalView(Term.of(free), [jacobian, *changed.values()], view.free)]
    for other in partners:
        views.append(LocalView(other.own, [changed.get(term, term) for term in other.children], other.free))
    block = Block(list(_slots(views)))
    enter = ops.Call(partial(_to_free, own), [node, *own.params.values()], node.shape)
    helped: list[Node] = [node, *(other.node for other in partners)]
    return Reparameterised(
        helped, "a joint move in steps", {free: enter}, [AdaptiveBlock(block)], {node: value}
    )


def _slots(views: list[LocalView]) -> Iterator[ElementClass]:
    for view in views:
        yield from map(view.part, np.flatnonzero(view.free)[:, None])


def _from_free(own: Term, xp: Backend, u: Array, *values: Array) -> Array:
    return own.family.from_free(xp, u, **dict(zip(own.params, values, strict=True)))[0]


def _to_free(own: Term, xp: Backend, x: Array, *values: Array) -> Array:
    return own.family.to_free(x, **dict(zip(own.params, values, strict=True)))
