"""Put a centred node in the place of each standardised one."""

from __future__ import annotations

import numpy as np

from graphmod.rewrites.centring.effects import Effect, Usage
from graphmod.rewrites.centring.vectors import vector_node
from graphmod.rewrites.rewrite import Rewrite
from graphmod.structure.graph import Graph
from nodes import Deterministic, Expr, Node
from nodes.expressions import matrices, ops
from nodes.expressions.expr import substitute
from nodes.labels import Labels, fit_labels
from nodes.plate import Plate

Holding = tuple[Plate, np.ndarray]
"""A node, and for each of its elements the flat position in the effect that it stands for."""


def centred(model: Graph, effects: list[Effect], usage: Usage) -> Rewrite:
    """The rewrite for effects of which none reads a node that another changes."""
    done: dict[Expr, Expr] = {}
    sources = {}
    renamed = {}
    for effect in effects:
        z = effect.z
        place = np.argsort(effect.layout.ravel()).reshape(z.shape)
        holding = _holder(effect, usage)
        node = _node(effect, [holding, (z, place)] if holding else [(z, place)])
        done[z] = ops.take(_standardised(effect, node), place)
        if holding is not None:
            done[holding[0]] = ops.take(node, holding[1])
            done[z] = Deterministic(z.name, done[z], labels=z.labels or None)
        # The rest of one use may hold another, which is then the shallower.
        for use in sorted(effect.uses, key=lambda use: use.expr.depth):
            rest = [substitute(term, done) for term in use.rest]
            done[use.expr] = sum(rest, start=ops.take(node, use.index, use.index_name))
        sources[node.name] = _restored(effect, node)
        renamed[z.name] = node.name
    return Rewrite.changing(model, replaced=done, sources=sources, renamed=renamed)


def _standardised(effect: Effect, node: Node) -> Expr:
    if not effect.is_vector:
        return node.family.standardise(node, **node.params)
    return (node - node.params["mean"]) @ matrices.inv(effect.scale).T


def _restored(effect: Effect, node: Node) -> Expr:
    if not effect.is_vector:
        return node.family.restore(effect.z, **node.params)
    return node.params["mean"] + ops.take(effect.z, effect.layout) @ effect.scale.T


def _holder(effect: Effect, usage: Usage) -> Holding | None:
    """The first `Deterministic` that holds all of the effect and nothing else."""
    found = []
    for use in effect.uses:
        for holder in usage.holders.get(use.expr, ()):
            held = holder.args[0]
            index = np.asarray(use.index.ravel()[held.index]) if isinstance(held, ops.Take) else use.index
            if not use.rest and _axes(effect, index) is not None:
                found.append((holder, index))
    return min(found, key=lambda holding: usage.places[holding[0]], default=None)


def _axes(effect: Effect, index: np.ndarray) -> list[int] | None:
    """For each axis of the effect, that of `index` which runs along it. Only that of the components may have moved."""
    positions = ops.positions(effect.shape)
    axes = list(range(index.ndim))
    orders = [axes]
    if effect.is_vector:
        orders += [[*axes[:axis], *axes[axis + 1 :], axis] for axis in axes]
    return next((order for order in orders if np.array_equal(index.transpose(order), positions)), None)


def _labels(effect: Effect, holdings: list[Holding]) -> Labels:
    """Those of the first node that has any."""
    for plate, index in holdings:
        axes = _axes(effect, index)
        if axes is not None and any(plate.labels):
            return fit_labels(tuple(plate.labels[axis] for axis in axes), effect.shape)
    return fit_labels((), effect.shape)


def _node(effect: Effect, holdings: list[Holding]) -> Node:
    """The centred node, named after the first of the `holdings`."""
    z = effect.z
    name = holdings[0][0].name
    labels = _labels(effect, holdings)
    if effect.is_vector:
        return vector_node(effect, name).rebuilt({}, labels=labels)
    family = z.family
    assert family.scale is not None
    params = z.params | {family.scale: effect.scale}
    if family.location and effect.location is not None:
        params[family.location] = effect.location
    return z.rebuilt({}, name=name, labels=labels, params=params, declared=params)
