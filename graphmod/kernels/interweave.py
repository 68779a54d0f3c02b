"""Interweaving (Yu and Meng 2011): update a hyperparameter with its standardised effects held fixed.

The centred update mixes well when the data are strong and this one when they are weak, so a model
written in its natural centred form mixes in both cases.
"""

from __future__ import annotations

from collections.abc import Sequence

from graphmod.analysis.local_view import LocalView
from graphmod.kernels.base import Kernel
from graphmod.kernels.lattice import Lattice
from graphmod.kernels.reparameterised import Chooser, Reparameterised
from graphmod.kernels.slice import Slice
from graphmod.structure.graph import first_names
from graphmod.structure.joint import Joint
from nodes.expressions.expr import Expr, Variable
from nodes.node import Node


def interweaving(joint: Joint, choose: Chooser) -> list[Kernel]:
    """One move for each set of hyperparameters that are the location, or the scale, of the same effects."""
    sharing: dict[tuple[tuple[Node, ...], bool], list[Node]] = {}
    for node in joint.free:
        effects = () if node.integer else _effects(joint, node)
        if sum(effect.size for effect in effects) > node.size:
            is_scale = any(effect.family.scale in joint.terms[effect].using(node) for effect in effects)
            sharing.setdefault((effects, is_scale), []).append(node)
    return [_move(joint, choose, hypers, effects) for (effects, _), hypers in sharing.items()]


def _effects(joint: Joint, node: Node) -> tuple[Node, ...]:
    """The latent children that `node` only shifts or scales, none of them a parent of another."""
    effects: dict[Node, None] = {}
    for child in joint.children[node]:
        term = joint.terms[child]
        family = child.family
        sampled = child in joint.free and joint.free[child].all() and term.mask is None
        if (
            sampled
            and set(term.using(node)) <= {family.location, family.scale}
            and not any(variable in effects for variable in term.variables)
        ):
            effects[child] = None
    return tuple(effects)


def _move(joint: Joint, choose: Chooser, hypers: Sequence[Node], effects: Sequence[Node]) -> Kernel:
    enter: dict[Variable, Expr] = {}
    leave: dict[Node, Expr] = {}
    for effect in effects:
        standardised = Variable(effect.name, effect.shape, *_standard_range(effect))
        enter[standardised] = effect.family.standardise(effect, **effect.params)
        leave[effect] = effect.family.restore(standardised, **effect.params)
    done: dict[Expr, Expr] = dict(leave.items())
    touched = dict.fromkeys(child for node in (*hypers, *effects) for child in joint.children[node])
    terms = [joint.terms[child].substituted(done) for child in touched if child not in leave]
    views = [
        LocalView(
            joint.terms[node],
            [t for t in terms if node in t.variables and t.node is not node],
            joint.free[node],
        )
        for node in hypers
    ]
    method = f"interweaving with {first_names([effect.name for effect in effects], most=4)}"
    inner = [Lattice(k.part) if isinstance(k, Slice) and Lattice.suits(k.part) else k for k in choose(views)]
    return Reparameterised(hypers, method, enter, inner, leave)


def _standard_range(effect: Node) -> tuple[float, float]:
    """A pure scale family on the positive numbers stays positive."""
    positive = effect.family.location is None and effect.family.support.lower >= 0
    return 0.0 if positive else -float("inf"), float("inf")
