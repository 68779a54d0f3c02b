"""Hard bounds: how far they can move, and whether the posterior presses on them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from critique.elements.local_prior import full_view
from graphmod import Posterior
from graphmod.analysis.local_view import ElementClass
from graphmod.analysis.state import State
from nodes import Node
from nodes.expressions import ops
from nodes.expressions.expr import subexpressions
from nodes.numerics.backend import NUMPY
from nodes.restricted import Truncated

SIDES = {"lower": -1.0, "upper": 1.0}
TOUCHES, PRESSES = 0.002, 0.025
"""Shares of the draws that lie within a quarter of a posterior sd of a bound."""
_WIDENING = 9.0
"""A Uniform's bound moves out by this many widths. A truncation is lifted altogether."""
_DRAWS, _PROBES, _HALVINGS = 4000, 4, 40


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
        for part in full_view(post, node).parts:
            harder[part.elements] &= part.informed
        side[harder], value[harder], share[harder] = name, bound.value[harder], bound.share[harder]
    return Pressure(*(each.reshape(node.shape) for each in (share > 0, side, value, share)))


def hard_bounds(post: Posterior, node: Node) -> dict[str, Bound]:
    """The bounds that were declared for a latent node, by side. Those of data belong to the design."""
    sides = [side for side in SIDES if side in node.family.bound_parameters]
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
    positions, gap = post.spaced(int(np.clip(2e7 // node.size, 400, _DRAWS))), sign * (bound - node)
    gaps = np.hstack([s.full(gap).reshape(node.size, -1) for _, s in post.states(positions, gap)])
    spread = gaps.std(axis=1)
    probe = post.state(post.spaced(_PROBES))
    value = probe[bound].reshape(node.size, -1).mean(axis=1)
    if isinstance(node.family, Truncated):
        reach, target = 10 * np.maximum(np.abs(value), 10 * spread), np.full(node.size, sign * np.inf)
    else:
        width = ops.broadcast(node.params["upper"] - node.params["lower"], node.shape)
        reach = _WIDENING * probe[width].reshape(node.size, -1).mean(axis=1)
        target = value + sign * reach
    moved = np.clip(target, *node.family.support.ends)
    for part in full_view(post, node).parts:
        at = part.elements
        limit = _childrens_limit(part, probe, value[at], sign * reach[at])
        moved[at] = sign * np.fmin(sign * moved[at], sign * limit)
    free = np.isfinite(value) & (sign * (moved - value) > 0)
    share = (gaps <= 0.25 * spread[:, None]).mean(axis=1)
    return Bound(value, np.where(free, moved, value), np.where(free, share, 0.0))


def _childrens_limit(part: ElementClass, probe: State, start: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The last value from `start` to `start + step` that the children allow, or NaN if they allow all."""

    def allowed(values: np.ndarray) -> np.ndarray:
        state = _with(part, probe, values[:, None])
        faults = np.zeros((part.count + 1, probe.rows), dtype=bool)
        for term, owner in part.owners.items():
            for name, value in state.each(term.params).items():
                valid = term.family.valid_parameter(NUMPY, name, value)
                *places, rows = np.nonzero(~np.broadcast_to(valid, (*term.shape, probe.rows)))
                faults[owner[tuple(places)], rows] = True
        return np.asarray(~faults[:-1].all(axis=1))

    limit, unlimited = np.full(part.count, np.nan), allowed(start + step)
    if not unlimited.all():
        low, high = np.zeros(part.count), np.ones(part.count)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            good = allowed(start + middle * step)
            low, high = np.where(good, middle, low), np.where(good, high, middle)
        unit = 10.0 ** np.floor(np.log10(np.abs(step)) - 8)
        found = np.where(low < 1e-8, start, np.round((start + low * step) / unit) * unit + 0.0)
        limit = np.where(unlimited, np.nan, found)
    return np.where((start >= 0) & (step < 0) & _ignores_sign(part, probe), np.fmax(limit, 0.0), limit)


def _ignores_sign(part: ElementClass, probe: State) -> np.ndarray:
    """Which elements reach their children only squared, as an sd may: negative values offer nothing new."""
    mirrored = _with(part, probe, -probe.full(part.current))
    same = np.append(part.informed, False)
    for term, owner in part.owners.items():
        alike = np.isclose(mirrored.full(term.log_density), probe.full(term.log_density), rtol=1e-12, atol=0)
        same[owner[~alike.all(axis=-1)]] = False
    return same[:-1]


def _with(part: ElementClass, probe: State, values: np.ndarray) -> State:
    state = State(probe.rows, probe.variables())
    state.put(part.node, part.elements, np.broadcast_to(values, (part.count, probe.rows)))
    return state
