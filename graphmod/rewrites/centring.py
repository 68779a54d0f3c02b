"""Rewrite effects written as `mu + tau * z` in their centred form, which shows the hierarchy to a local view."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from graphmod.rewrites.rewrite import Rewrite
from graphmod.structure.graph import Graph
from nodes import Deterministic, Expr, Node
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Variable, postorder, subexpressions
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
    names = [node.name for node in graph.stochastic if _is_standard(node)]
    waiting = names
    while waiting:
        effects, waiting = _next_round(rewrite.after, waiting)
        if effects:
            rewrite = rewrite.then(_centred(rewrite.after, effects))
    if not rewrite.renamed:
        return rewrite
    renamed = {name: rewrite.renamed[name] for name in reversed(names) if name in rewrite.renamed}
    pairs = ", ".join(z if z == name else f"{z} (as {name})" for z, name in renamed.items())
    note = f"Non-centred effects were rewritten in centred form, location + scale * z: {pairs}."
    return replace(rewrite, note=note, renamed=renamed)


def _next_round(model: Graph, names: list[str]) -> tuple[list[_Effect], list[str]]:
    """The effects that can be centred together, and the names that must wait for a later round.

    A rewrite is a pass over the whole model, so it takes all effects that have nothing to do with each other.
    Where one reads a node that another changes, as when they are nested, the earlier goes first.
    """
    users = _users(model)
    effects = []
    waiting = []
    read: set[Variable] = set()
    changed: set[Variable] = set()
    for name in names:
        z = model.node(name)
        reads: set[Variable] = set(model.parents(z))
        effect = _recognise(z, users, reads)
        changes = set(postorder([z], model.joint.children.__getitem__))
        if reads & changed or changes & read:
            waiting.append(name)
        elif effect is not None:
            effects.append(effect)
        else:
            continue
        read |= reads
        changed |= changes
    return effects, waiting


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
    index_name: str | None = None


@dataclass
class _Effect:
    """A standardised node, all of whose `uses` are `location + scale * z`."""

    z: Node
    uses: list[_Use]
    scale: Expr
    location: Expr | None = None


def _recognise(z: Node, users: Users, reads: set[Variable]) -> _Effect | None:
    """The effect, if all uses of z scale it, and perhaps shift it, by the same expressions.

    `reads` collects the variables of every operand that was looked at.
    """
    uses = [_Use(z)]
    scale: Expr | None = None
    while step := _follow(z, uses, users, "multiply", reads):
        factor = step[1]
        if not factor.variables or factor.range[0].min() < 0 or (z.family.event_ndim and factor.ndim):
            break
        uses = step[0]
        scale = factor if scale is None else scale * factor
    if scale is None:
        return None
    step = _follow(z, uses, users, "add", reads) if z.family.location else None
    if step is None:
        return _Effect(z, uses, scale) if z.size > 1 else None
    return _Effect(z, step[0], scale, step[1])


def _follow(
    z: Node, uses: list[_Use], users: Users, function: str, reads: set[Variable]
) -> tuple[list[_Use], Expr] | None:
    """If every use next meets `function` with one and the same operand: the results, and that operand."""
    reached = []
    operands = set()
    pending = list(uses)
    while pending:
        use = pending.pop()
        for user in users[use.expr]:
            if isinstance(user, ops.Take):
                index = user.index if use.index is None else use.index.ravel()[user.index]
                pending.append(_Use(user, index, user.index_name or use.index_name))
            elif (
                isinstance(user, ops.Elementwise)
                and user.function == function
                and user.shape == use.expr.shape
            ):
                other = user.args[user.args[0] is use.expr]
                reads.update(other.variables)
                operand = _per_effect(z, other, use.index)
                if operand is None or z in operand.variables:
                    return None
                reached.append(replace(use, expr=user))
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


def _centred(model: Graph, effects: list[_Effect]) -> Rewrite:
    """Put each centred node in the place of its z."""
    holders: dict[Expr, Deterministic] = {}
    for node in model.nodes.values():
        if isinstance(node, Deterministic):
            holders.setdefault(node.args[0], node)
    places = {expr: place for place, expr in enumerate(holders)}
    done: dict[Expr, Expr] = {}
    sources = {}
    renamed = {}
    for effect in effects:
        z = effect.z
        held = [use.expr for use in effect.uses if use.index is None and use.expr in holders]
        named = holders[min(held, key=places.__getitem__)] if held else None
        centred = _centred_node(effect, named)
        for use in effect.uses:
            done[use.expr] = centred if use.index is None else ops.take(centred, use.index, use.index_name)
        done[z] = z.family.standardise(centred, **centred.params)
        if named is not None:
            done[named] = centred
            done[z] = Deterministic(z.name, done[z], labels=z.labels or None)
        sources[centred.name] = z.family.restore(z, **centred.params)
        renamed[z.name] = centred.name
    return Rewrite.changing(model, replaced=done, sources=sources, renamed=renamed)


def _centred_node(effect: _Effect, named: Deterministic | None) -> Node:
    z = effect.z
    family = z.family
    assert family.scale is not None
    params = z.params | {family.scale: effect.scale}
    if family.location and effect.location is not None:
        params[family.location] = effect.location
    name = z.name if named is None else named.name
    labels = named.labels if named is not None and any(named.labels) else z.labels
    return z.rebuilt({}, name=name, labels=labels, params=params, declared=params)
