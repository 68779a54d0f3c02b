"""Rewrite effects written as `mu + tau * z` in their centred form, which shows the hierarchy to a local view."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from graphmod.rewrites.rewrite import Rewrite
from graphmod.structure.graph import Graph
from nodes import Deterministic, Expr, Node
from nodes.expressions import ops
from nodes.expressions.expr import Constant, subexpressions
from nodes.family import Family
from nodes.node import unnamed

Users = dict[Expr, list[Expr]]


def centring(graph: Graph) -> Rewrite:
    """The way to a model with the same joint distribution, in which every such effect is a node.

    The node takes the name of the `Deterministic` that holds the effect, or else that of `z`. `renamed` has the
    name of the centred node for each standardised one.
    """
    return graph.memo(_centring)


def involved(rewrite: Rewrite) -> set[str]:
    """The names whose local view a centring changes: the effects, in either form, and their parents."""
    effects = [rewrite.after.node(name) for name in rewrite.renamed.values()]
    parents = [parent for effect in effects for parent in rewrite.after.parents(effect)]
    return {*rewrite.renamed, *(node.name for node in effects + parents)}


def _centring(graph: Graph) -> Rewrite:
    rewrite = Rewrite.none(graph)
    users = None
    for name in [node.name for node in graph.stochastic if _is_standard(node)]:
        current = rewrite.after
        users = users or _users(current)
        if found := _recognise(current[name], users):
            rewrite = rewrite.then(_centred(current, current[name], *found))
            users = None
    if not rewrite.renamed:
        return rewrite
    pairs = ", ".join(z if z == name else f"{z} (as {name})" for z, name in rewrite.renamed.items())
    note = f"Non-centred effects were rewritten in centred form, location + scale * z: {pairs}."
    return replace(rewrite, note=note)


def _is_standard(node: Node) -> bool:
    family = node.family
    if node.observed is not None or family.scale is None or type(family).restore is not Family.restore:
        return False
    wanted = {family.scale: 1.0} | ({family.location: 0.0} if family.location else {})
    return all(
        isinstance(value := node.params[name], Constant) and (value.value == number).all()
        for name, number in wanted.items()
    )


def _users(model: Graph) -> Users:
    users: Users = defaultdict(list)
    for node in model.stochastic:
        for value in node.params.values():
            users[value].append(node)
    for expr in subexpressions(*list(users)):
        for arg in expr.args:
            users[arg].append(expr)
    return users


@dataclass
class _Use:
    """How far one use of z has been followed. `index` is the look-up applied on the way, if any."""

    expr: Expr
    index: np.ndarray | None = None


def _recognise(z: Node, users: Users) -> tuple[list[_Use], Expr, Expr | None] | None:
    """The uses of z, if all scale it, and perhaps shift it, by the same expressions; then those two."""
    uses = [_Use(z)]
    scale: Expr | None = None
    while (step := _follow(z, uses, users, "multiply")) and step[1].variables and step[1].range[0].min() >= 0:
        if z.family.event_ndim and step[1].ndim:
            break
        uses = step[0]
        scale = step[1] if scale is None else scale * step[1]
    if scale is None:
        return None
    step = _follow(z, uses, users, "add") if z.family.location else None
    if step is None:
        return (uses, scale, None) if z.size > 1 else None
    return step[0], scale, step[1]


def _follow(z: Node, uses: list[_Use], users: Users, function: str) -> tuple[list[_Use], Expr] | None:
    """If every use next meets `function` with one and the same operand: the results, and that operand."""
    reached = []
    operands = set()
    pending = list(uses)
    while pending:
        use = pending.pop()
        for user in users[use.expr]:
            if isinstance(user, ops.Take):
                pending.append(_Use(user, user.index if use.index is None else use.index.ravel()[user.index]))
            elif (
                isinstance(user, ops.Elementwise)
                and user.function == function
                and user.shape == use.expr.shape
            ):
                operand = _per_effect(z, user.args[user.args[0] is use.expr], use.index)
                if operand is None or z in operand.variables:
                    return None
                reached.append(_Use(user, use.index))
                operands.add(operand)
            else:
                return None
    return (reached, operands.pop()) if len(operands) == 1 else None


def _per_effect(z: Node, operand: Expr, index: np.ndarray | None) -> Expr | None:
    """The operand laid out like z, if it has one value for each element of z."""
    if index is None or operand.shape == ():
        return operand
    inner = unnamed(operand)
    if isinstance(inner, ops.Take) and (
        inner.args[0].shape == () or (inner.args[0].shape == z.shape and np.array_equal(inner.index, index))
    ):
        return inner.args[0]
    return None


def _centred(model: Graph, z: Node, uses: list[_Use], scale: Expr, location: Expr | None) -> Rewrite:
    """Put the centred node in the place of z."""
    family = z.family
    assert family.scale is not None
    changed = {family.scale: scale} | (
        {family.location: location} if family.location and location is not None else {}
    )
    whole = {use.expr for use in uses if use.index is None}
    named = next(
        (n for n in model.nodes.values() if isinstance(n, Deterministic) and n.args[0] in whole), None
    )
    labels = named.labels if named is not None and any(named.labels) else z.labels
    params = z.params | changed
    effect = z.rebuilt(
        {}, name=z.name if named is None else named.name, labels=labels, params=params, declared=params
    )
    done: dict[Expr, Expr] = {
        use.expr: effect if use.index is None else ops.take(effect, use.index) for use in uses
    }
    done[z] = family.standardise(effect, **params)
    if named is not None:
        done[named] = effect
        done[z] = Deterministic(z.name, done[z], labels=z.labels or None)
    sources = {effect.name: family.restore(z, **params)}
    return Rewrite.changing(model, replaced=done, sources=sources, renamed={z.name: effect.name})
