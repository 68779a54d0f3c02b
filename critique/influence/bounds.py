"""Hard bounds: how far they can move, and whether the posterior presses on them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from critique.elements.allowed_values import childrens_limit
from critique.elements.profile import profile
from critique.shared import budgets
from graphmod import Posterior
from nodes import Node
from nodes.expressions import ops
from nodes.expressions.expr import subexpressions
from nodes.restricted import Truncated

SIDES = {"lower": -1.0, "upper": 1.0}
TOUCHES, PRESSES = 0.002, 0.025
"""Shares of the draws that lie within a quarter of a posterior sd of a bound."""
_WIDENING = 9.0
"""A Uniform's bound moves out by this many widths. A truncation is lifted altogether."""
_PROBES = 4
"""The draws at which a bound, and what the children allow, are read."""


@dataclass(frozen=True)
class Bound:
    """One side's bound, for each flat element. A bound that is another node is given by its mean."""

    value: np.ndarray
    moved: np.ndarray
    """Where it can be moved to: `value` itself if the family or a child allows nothing beyond."""
    share: np.ndarray
    """The share of the draws that are near it; 0 if it cannot move."""


@dataclass(frozen=True)
class Pressure:
    """Arrays of the node's shape. Where `presses` is false, `side` is "" and `bound` is NaN."""

    presses: np.ndarray
    side: np.ndarray
    bound: np.ndarray
    share: np.ndarray


def pressure(post: Posterior, node: str | Node) -> Pressure:
    """Which elements of a latent Uniform or truncated node press on a bound, on which `side`, at what value.

    An element presses when it has a child and 2.5% of its draws lie within a quarter of a posterior sd of a
    bound that could be moved. An sd's 0 cannot be. Any other node presses nowhere.
    """
    node = post.model.node(node)
    side, value, share = np.full(node.size, "", dtype=object), np.full(node.size, np.nan), np.zeros(node.size)
    for name, bound in hard_bounds(post, node).items():
        harder = (bound.share >= PRESSES) & (bound.share > share)
        harder &= ~profile(post, node).childless.ravel()
        side[harder], value[harder], share[harder] = name, bound.value[harder], bound.share[harder]
    return Pressure(*(each.reshape(node.shape) for each in (share > 0, side, value, share)))


def hard_bounds(post: Posterior, node: Node) -> dict[str, Bound]:
    """The bounds that were declared for a latent node, by side. Those of data belong to the design."""
    sides = [side for side in SIDES if side in node.family.declared_bounds]
    if node.observed is not None or not sides or _is_index(post, node):
        return {}
    with np.errstate(all="ignore"):
        return {side: _bound(post, node, side) for side in sides}


def _is_index(post: Posterior, node: Node) -> bool:
    inputs = [expr for child in post.model.joint.children[node] for expr in child.params.values()]
    return node.integer and any(
        isinstance(expr, ops.Select) and node in expr.variables for expr in subexpressions(*inputs)
    )


def _bound(post: Posterior, node: Node, side: str) -> Bound:
    sign, bound = SIDES[side], ops.broadcast(node.params[side], node.shape)
    gap = sign * (bound - node)
    gaps = post.map(lambda state: state[gap], [gap], budgets.BOUNDS.allows(node.size)).reshape(node.size, -1)
    spread = gaps.std(axis=1)
    probe = post.state(post.spaced(_PROBES))
    value = probe[bound].reshape(node.size, -1).mean(axis=1)
    if isinstance(node.family, Truncated):
        reach, target = 10 * np.maximum(np.abs(value), 10 * spread), np.full(node.size, sign * np.inf)
    else:
        lower, upper = node.family.bounds(**node.params)
        width = ops.broadcast(upper - lower, node.shape)
        reach = _WIDENING * probe[width].reshape(node.size, -1).mean(axis=1)
        target = value + sign * reach
    moved = np.clip(target, *node.family.support.ends)
    for part in profile(post, node).view.parts:
        at = part.elements
        limit = childrens_limit(part, probe, value[at], sign * reach[at])
        moved[at] = sign * np.fmin(sign * moved[at], sign * limit)
    free = np.isfinite(value) & (sign * (moved - value) > 0)
    share = (gaps <= 0.25 * spread[:, None]).mean(axis=1)
    return Bound(value, np.where(free, moved, value), np.where(free, share, 0.0))
