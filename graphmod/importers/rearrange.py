"""Rearrange the elements of expressions, in a way that keeps their structure in sight."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr


def compact(expr: Expr, keep: int = 0) -> Expr:
    """`expr` without the axes that only broadcasting gave it. The last `keep` axes stay as they are."""
    if isinstance(expr, ops.Take):
        layout = expr.index
    elif isinstance(expr, Constant) and expr.size:
        layout = ops.positions(expr.shape) if expr.name else expr.value
    else:
        return expr
    places = ops.positions(expr.shape)
    for axis in range(expr.ndim - keep):
        if (layout == layout.take([0], axis)).all():
            places = places.take([0], axis)
    while places.ndim > keep and len(places) == 1:
        places = places[0]
    return expr if places.shape == expr.shape else ops.take(expr, places)


def pointwise(function: Callable[..., Expr], args: Sequence[Expr]) -> Expr:
    """An element-wise function, applied before broadcasting rather than after."""
    return ops.broadcast(function(*map(compact, args)), ops.common_shape(args))


def rearranged(parts: Sequence[Expr], arrange: Callable[..., np.ndarray]) -> Expr:
    """What `arrange`, a NumPy function that only moves and copies elements, makes of `parts`."""
    starts: dict[Expr, int] = {}
    numbered = []
    total = 0
    for part in parts:
        source, index = (
            (part.args[0], part.index) if isinstance(part, ops.Take) else (part, ops.positions(part.shape))
        )
        if source not in starts:
            starts[source] = total
            total = total + source.size
        numbered.append(np.asarray(starts[source] + index))
    picked = np.asarray(arrange(*numbered)).astype(int)
    used = np.unique(picked)
    pieces = {
        source: own - start
        for source, start in starts.items()
        if (own := used[(used >= start) & (used < start + source.size)]).size
    }
    if not pieces:
        return Constant(np.zeros(picked.shape))
    if len(pieces) == 1:
        (source,) = pieces
        indices = {part.index_name if isinstance(part, ops.Take) else None for part in parts}
        return ops.take(source, picked - starts[source], indices.pop() if len(indices) == 1 else None)
    # A stack needs parts of one length, so the shorter ones repeat elements that are never picked.
    width = max(map(len, pieces.values()))
    pool = ops.stack(
        [ops.take(source, np.resize(own, width) if width > 1 else own[0]) for source, own in pieces.items()]
    )
    names = {source.name if isinstance(source, Constant) else None for source in pieces}
    if isinstance(pool, Constant) and len(names) == 1:
        pool = Constant(pool.value, names.pop())
    places = np.concatenate([i * width + np.arange(len(own)) for i, own in enumerate(pieces.values())])
    return ops.take(pool, places[np.searchsorted(used, picked)])
