"""Rewrite effects written as `mu + tau * z` in their centred form, which shows the hierarchy to a local view."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from nodes import Deterministic, Expr, Node
from nodes.expressions import ops
from nodes.expressions.expr import Constant, subexpressions, substitute
from nodes.family import Family
from nodes.node import Replicate, unnamed

if TYPE_CHECKING:
    from graphmod.model import Model

Users = dict[Expr, list[Expr]]


@dataclass
class Centring:
    """A model with the same joint distribution as the one it came from, in which every such effect is a node.

    The node takes the name of the `Deterministic` that holds the effect, or else that of `z`.
    """

    model: Model
    effects: dict[str, str] = field(default_factory=dict)
    """The name of the centred node for each standardised one."""
    involved: set[str] = field(default_factory=set)
    """The names whose local view changes."""
    sources: dict[str, Expr] = field(default_factory=dict)
    """Each centred node as an expression in the original nodes."""
    _steps: list[dict[Expr, Expr]] = field(default_factory=list)

    def translate(self, expr: Expr) -> Expr:
        """An expression in the original nodes as one in the centred model's."""
        for done in self._steps:
            expr = translated(expr, done)
        return expr

    @property
    def note(self) -> str:
        pairs = (z if z == name else f"{z} (as {name})" for z, name in self.effects.items())
        return (
            f"Non-centred effects were rewritten in centred form, location + scale * z: {', '.join(pairs)}."
        )


def translated(expr: Expr, done: dict[Expr, Expr]) -> Expr:
    """`substitute` that also carries each `replicate()` over to the node's replacement."""
    for variable in sorted((v for v in expr.variables if isinstance(v, Replicate)), key=lambda v: v.serial):
        if variable not in done and isinstance(new := done.get(variable.node), Node):
            done[variable] = new.replicate()
    return substitute(expr, done)


def centre(model: Model) -> Centring:
    """The centred form of `model`; the model itself if it has no such effect."""
    result, users = Centring(model), None
    for name in [node.name for node in model.stochastic if _is_standard(node)]:
        current = result.model
        z, users = current[name], users or _users(current)
        if found := _recognise(z, users):
            effect, source, done = _centred(current, z, *found)
            originals: dict[Expr, Expr] = {
                node: result.sources[node.name] if node.name in result.sources else model[node.name]
                for node in current.stochastic
            }
            result.sources[effect.name] = substitute(source, originals)
            result.effects[name] = effect.name
            result.involved |= {
                name,
                effect.name,
                *(v.name for p in effect.params.values() for v in p.variables),
            }
            result.model, done = current.rewritten({}, done)
            result._steps.append(done)
            users = None
    return result


def _is_standard(node: Node) -> bool:
    family = node.family
    if node.observed is not None or family.scale is None or type(family).restore is not Family.restore:
        return False
    wanted = {family.scale: 1.0} | ({family.location: 0.0} if family.location else {})
    return all(
        isinstance(value := node.params[name], Constant) and (value.value == number).all()
        for name, number in wanted.items()
    )


def _users(model: Model) -> Users:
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
        uses, scale = step[0], step[1] if scale is None else scale * step[1]
    if scale is None:
        return None
    step = _follow(z, uses, users, "add") if z.family.location else None
    if step is None:
        return (uses, scale, None) if z.size > 1 else None
    return step[0], scale, step[1]


def _follow(z: Node, uses: list[_Use], users: Users, function: str) -> tuple[list[_Use], Expr] | None:
    """If every use next meets `function` with one and the same operand: the results, and that operand."""
    reached, operands, pending = [], set(), list(uses)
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


def _centred(
    model: Model, z: Node, uses: list[_Use], scale: Expr, location: Expr | None
) -> tuple[Node, Expr, dict[Expr, Expr]]:
    """The centred node, its value in terms of z, and the substitutions that put it in place."""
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
        done[named], done[z] = effect, Deterministic(z.name, done[z], labels=z.labels or None)
    return effect, family.restore(z, **params), done
