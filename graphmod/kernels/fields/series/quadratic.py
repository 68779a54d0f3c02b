"""The log likelihood of a series, where its children are normal and each reads only a few successive values."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from graphmod.analysis.affine_forms import ZERO
from graphmod.analysis.basis import IDENTITY
from graphmod.analysis.local_view import LocalView
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, substitute

_WIDEST = 4
"""The most steps between two values that share a child. The cost of finding the band goes as its square."""


class Quadratic(NamedTuple):
    """slope @ x - x' B x / 2. Each array has the node's shape, and `band[k]` holds B[t + k, t] at time t."""

    slope: Expr
    band: list[Expr]


def as_quadratic(view: LocalView) -> Quadratic | None:
    """The log likelihood as a function of the free elements, if it has that form."""
    width = 0 if len(view.parts) == 1 else _width(view)
    if width is None:
        return None
    a: Expr = ZERO
    b: Expr = ZERO
    for part in view.parts:
        if not part.owners:
            continue
        if part.closed is None or part.closed.key != ("gaussian", IDENTITY):
            return None
        a = a + _scattered(view, part.elements, part.closed.a)
        b = b + _scattered(view, part.elements, part.closed.b)
    if not width:
        return Quadratic(a, [b])
    # A product of two values is normal in each, but not in both.
    return None if view.node in b.variables else _banded(view, a, b, width)


def _width(view: LocalView) -> int | None:
    """The most steps between two values that share a child; None if that is too many, or they are of two series."""
    length = view.node.shape[-1]
    width = 0
    for term in view.children:
        owners = view.dependence.of_term(term)
        latest = owners.max(axis=-1)
        earliest = np.where(owners < 0, latest[..., None], owners).min(axis=-1)
        if (earliest // length != latest // length).any():
            return None
        width = max(width, int(np.max(latest - earliest)))
    return width if width <= _WIDEST and view.free.all() else None


def _scattered(view: LocalView, elements: np.ndarray, values: Expr) -> Expr:
    """Values for some elements, laid out like the node with 0 at the others."""
    places = np.full(view.node.size, -1)
    places[elements] = np.arange(len(elements))
    places = places.reshape(view.node.shape)
    everywhere = ops.take(ops.broadcast(values, elements.shape), np.maximum(places, 0))
    return everywhere if (places >= 0).all() else ops.elementwise("where", places >= 0, everywhere, 0.0)


def _banded(view: LocalView, a: Expr, b: Expr, width: int) -> Quadratic:
    """`a` falls by B[s, t] at s for each unit of another value t, so a comb of values gives many entries at once."""
    node = view.node
    length = node.shape[-1]
    times = np.arange(length)
    period = 2 * width + 1

    def at(x: np.ndarray | float) -> Expr:
        return substitute(a, {node: Constant(np.broadcast_to(1.0 * x, node.shape))})

    slope = at(0.0)
    falls = ops.stack([slope - at(times % period == tooth) for tooth in range(period)], -2)
    band = [b]
    for k in range(1, width + 1):
        entries = falls[..., times % period, np.minimum(times + k, length - 1)]
        band.append(ops.elementwise("where", times + k < length, entries, 0.0))
    return Quadratic(slope, band)
