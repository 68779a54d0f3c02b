"""Mend draws that printing has put on a bound or off a constraint. Anything further off is left as it is."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from graphmod.structure.draws import Draws
from graphmod.structure.graph import Graph
from nodes import Node
from nodes.expressions import ops
from nodes.expressions.expr import Constant, as_expr
from nodes.node import unnamed
from nodes.numerics.backend import NUMPY

_DIGITS = (4, 5, 6, 7)
"""The significant digits that are printed: by BUGS four, by JAGS and Stan six, by R seven."""
_SINGLE_PRECISION = float(np.finfo(np.float32).eps)
"""Longer values may still have been held in single precision."""
_SIX_DIGITS = 1e-5
"""The least slack for a constraint, in which the errors of many elements add up."""
_INSPECTED = 1000
"""Enough values to tell how many digits they were printed with."""
_INSET = 1 / 40
"""As a share of the precision, the middle of what is printed as 1: six digits do so from 1 - 5e-7."""
EXACT = 1e-10
"""A constraint that holds to this share of the values was not disturbed by printing."""
_MOST_ON_BOUND = 0.2
"""With more of an element's draws on a bound, its posterior depends on digits that were not printed."""


def mend(post: Draws, node: Node, values: np.ndarray) -> tuple[list[str], list[str]]:
    """Mend in place the draws of `node`, whose parents are mended already. Gives notes, and problems."""
    notes: list[str] = []
    problems: list[str] = []
    if node.integer:
        return notes, problems
    precision = _precision(values, node.missing)
    with np.errstate(all="ignore"):
        moved = _move_inside(post, node, values, precision)
        if moved.any():
            notes.append(
                f"{int(moved.sum()):,} of the values of {node.title} lay on a bound, to printing precision, "
                "and were moved just inside it."
            )
        share = moved.mean(axis=(0, 1))
        if share.max() > _MOST_ON_BOUND:
            problems.append(
                f"{share.max():.0%} of the draws of {node.element_name(int(share.argmax()))} lie on a bound, so "
                "their values are lost (save the draws with more digits)"
            )
        charted = node.family.constrained and not node.family.sums_to_zero  # a field is centred later
        if charted and (count := _constrain(node, values, precision)):
            notes.append(
                f"{count:,} of the draws of {node.title} met its constraint only to printing precision, "
                "and were made to meet it exactly."
            )
    return notes, problems


def _precision(values: np.ndarray, drawn: np.ndarray) -> float:
    """One unit in the last printed digit, at most, as a share of a value."""
    step = max(1, values.shape[1] * int(drawn.sum()) // _INSPECTED)
    some = values[0, ::step][:, drawn].ravel()[:_INSPECTED]
    some = some[np.isfinite(some)]
    enough = (digits for digits in _DIGITS if all(float(f"{x:.{digits}g}") == x for x in some))
    return next((10.0 ** (1 - digits) for digits in enough), _SINGLE_PRECISION)


def _move_inside(post: Draws, node: Node, values: np.ndarray, precision: float) -> np.ndarray:
    """Which values were on a bound, or past it by a rounding error."""
    moved = np.zeros(values.shape, dtype=bool)
    for inwards, bound in _bounds(post, node):
        depth = inwards * (values - bound)
        reached = (depth <= 0) & node.missing & np.isfinite(bound)
        if not reached.any():
            continue
        reached &= -depth <= precision * np.abs(bound)
        # They were nearer to the bound than any draw that was printed as something else.
        nearest = np.where(depth > 0, depth, np.inf).min(axis=(0, 1))
        step = np.minimum(_INSET * precision * np.where(bound == 0, 1.0, np.abs(bound)), nearest / 2)
        least = np.maximum(np.spacing(np.abs(bound)), np.finfo(float).tiny)
        np.copyto(values, bound + inwards * np.maximum(step, least), where=reached)
        moved |= reached
    return moved


def _bounds(post: Draws, node: Node) -> Iterator[tuple[int, np.ndarray]]:
    """Each bound on the draws, after the direction that leads inside: 1 from a lower bound, -1 from an upper."""
    for inwards, end in zip((1, -1), map(as_expr, node.family.bounds(**node.params)), strict=True):
        if not isinstance(end, Constant):
            yield inwards, post.evaluate(ops.broadcast(end, node.shape))
        elif np.isfinite(end.value).any():
            yield inwards, end.value
    yield from _bounds_from_data(post.model, node)


def _bounds_from_data(model: Graph, node: Node) -> Iterator[tuple[int, np.ndarray]]:
    """A node that is the upper bound of some data is bounded below by them, and the reverse."""
    for child in model.joint.children[node]:
        if child.observed is None or child.censoring is not None:
            continue
        for side in child.family.declared_bounds:
            bound = ops.broadcast(unnamed(child.params[side]), child.shape)
            if bound is node:
                positions = ops.positions(node.shape)
            elif isinstance(bound, ops.Take) and bound.args[0] is node:
                positions = bound.index
            else:
                continue
            inwards = 1 if side == "upper" else -1
            furthest = np.full(node.size, -np.inf)
            np.fmax.at(furthest, positions.ravel(), inwards * child.observed.ravel())
            yield inwards, inwards * furthest.reshape(node.shape)


def _constrain(node: Node, values: np.ndarray, precision: float) -> int:
    """The number of draws that were made to meet the node's constraint."""
    family = node.family
    event = tuple(range(-family.event_ndim, 0))
    nearest = family.constrain(values[..., None])[..., 0]
    change = np.abs(nearest - values)
    exact = EXACT * np.abs(values).max(axis=event, keepdims=True)
    disturbed = (change > exact).any(axis=event)
    allowed = family.valid_value(NUMPY, values[..., None])[..., 0]
    if allowed.all() and not disturbed.any():
        return 0
    slack = max(precision, _SIX_DIGITS)
    close = (change <= slack * np.abs(values) + exact).all(axis=event)
    mended = np.where(allowed, disturbed, close) & node.missing.all(axis=event)
    values[mended] = nearest[mended]
    return int(mended.any(axis=tuple(range(2, mended.ndim))).sum())
