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

SIDES = {"lower": -1.0, "upper": 1.0}
TOUCHES = 0.002
"""With this share of the draws near a bound, moving it opens up values that only a refit can reach."""
PRESSES = 0.025
"""With this share near it, the bound decides an end of the 95% interval."""
_WIDENING = 9.0
"""A Uniform's bound moves out by this many widths. A truncation is lifted altogether."""
_PROBES = 4
"""The draws at which a bound, and what the children allow, are read."""
_NEAR = 0.25
"""A draw within this many posterior sds of a bound is near it."""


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
    """The result of `pressure`. Each array has the node's shape.

    Attributes
    ----------
    presses : numpy.ndarray
        Whether the element's posterior piles up against a bound.
    side : numpy.ndarray
        "lower" or "upper"; "" where it does not press.
    bound : numpy.ndarray
        The value of that bound; NaN where it does not press.
    share : numpy.ndarray
        The share of the draws within a quarter of a posterior sd of it; 0 where it does not press.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> from critique.influence import pressure
    >>> mu = nd.Uniform("mu", lower=0, upper=5)
    >>> y = nd.Normal("y", mean=mu, sd=1, observed=8.0)
    >>> post = gm.Model(y).sample(seed=1)
    >>> bool(pressure(post, "mu").presses)
    True
    """

    presses: np.ndarray
    side: np.ndarray
    bound: np.ndarray
    share: np.ndarray


def pressure(post: Posterior, node: str | Node) -> Pressure:
    """Find the elements of a latent Uniform or truncated node whose posterior presses on a bound.

    There the bound, and not the data, decides an end of the interval. Any other node presses nowhere.

    Parameters
    ----------
    post : Posterior
        The fit to check, which is taken as it is.
    node : str or Node
        The node to check, or its name.

    Returns
    -------
    Pressure
        Which elements press, on which side, and at what value.

    Notes
    -----
    An element presses when it has a child and 2.5% of its draws lie within a quarter of a posterior sd of a
    bound that could be moved. An sd's 0 cannot be.

    Examples
    --------
    >>> import critique as cq, graphmod as gm, nodes as nd
    >>> from critique.influence import pressure
    >>> mu = nd.Uniform("mu", lower=0, upper=5)
    >>> y = nd.Normal("y", mean=mu, sd=1, observed=8.0)
    >>> post = gm.Model(y).sample(seed=1)
    >>> found = pressure(post, "mu")
    >>> found.side.item(), found.bound.item()
    ('upper', 5.0)
    """
    node = post.model.node(node)
    side = np.full(node.size, "", dtype=object)
    value = np.full(node.size, np.nan)
    share = np.zeros(node.size)
    for name, bound in hard_bounds(post, node).items():
        harder = (bound.share >= PRESSES) & (bound.share > share)
        harder &= ~profile(post, node).childless.ravel()
        side[harder] = name
        value[harder] = bound.value[harder]
        share[harder] = bound.share[harder]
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
    sign = SIDES[side]
    bound = ops.broadcast(node.params[side], node.shape)
    gap = sign * (bound - node)
    gaps = post.map(lambda state: state[gap], [gap], budgets.BOUNDS.allows(node.size)).reshape(node.size, -1)
    spread = gaps.std(axis=1)
    probe = post.state(post.spaced(_PROBES))
    value = probe[bound].reshape(node.size, -1).mean(axis=1)
    if side in node.wrapped_by:
        reach = 10 * np.maximum(np.abs(value), 10 * spread)
        target = np.full(node.size, sign * np.inf)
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
    share = (gaps <= _NEAR * spread[:, None]).mean(axis=1)
    return Bound(value, np.where(free, moved, value), np.where(free, share, 0.0))
