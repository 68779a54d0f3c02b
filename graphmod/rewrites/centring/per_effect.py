"""Whether an operand that meets a looked-up effect has one value for each element of that effect."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from nodes import Deterministic, Expr
from nodes.expressions import ops
from nodes.expressions.expr import Constant
from nodes.node import unnamed
from nodes.numerics.backend import Shape

Pairs = tuple[Expr, np.ndarray]
"""An expression, and pairs of flat positions in it along a first axis of length 2."""


def per_effect(operand: Expr, index: np.ndarray, shape: Shape) -> Expr | None:
    """The operand as an expression that broadcasts to `shape`; None if two readings of one element differ in it.

    The operand broadcasts against `index`, which holds flat positions in an effect of that shape.
    """
    if operand.shape == () or np.array_equal(index, ops.positions(shape)):
        return operand
    source = unnamed(operand)
    places = ops.positions(source.shape)
    if isinstance(source, ops.Take):
        places = source.index
        source = source.args[0]
    if source.size == 1:
        return source.reshape(())
    places = np.broadcast_to(places, index.shape)
    if source.shape == shape and np.array_equal(places, index):
        return source
    read, first = np.unique(index, return_index=True)
    if len(read) < math.prod(shape):
        return None  # nothing says what an element that is never read would have had
    chosen = places.ravel()[first]
    if not _always_equal(source, np.stack([places, chosen[index]]).reshape(2, -1)):
        return None
    chosen = chosen.reshape(shape)
    while chosen.ndim and (chosen == chosen[0]).all():
        chosen = chosen[0]
    return ops.take(source, chosen, getattr(unnamed(operand), "index_name", None))


def _always_equal(expr: Expr, pairs: np.ndarray) -> bool:
    """Whether the two elements of each pair are computed alike. False where that cannot be told."""
    pending = [(expr, pairs)]
    seen = set()
    while pending:
        expr, pairs = pending.pop()
        pairs = pairs[:, pairs[0] != pairs[1]]
        key = id(expr), pairs.tobytes()
        if not pairs.size or key in seen:
            continue
        seen.add(key)
        if isinstance(expr, Constant):
            if not np.array_equal(*expr.value.ravel()[pairs]):
                return False
        elif below := list(_below(expr, pairs)):
            pending += below
        else:
            return False
    return True


def _below(expr: Expr, pairs: np.ndarray) -> Iterator[Pairs]:
    """The pairs in the arguments whose equality would settle these. Nothing if there is no rule."""
    if isinstance(expr, ops.Take):
        yield expr.args[0], expr.index.ravel()[pairs]
    elif isinstance(expr, ops.Elementwise | ops.Power | Deterministic):
        for arg in expr.args:
            yield arg, np.broadcast_to(ops.positions(arg.shape), expr.shape).ravel()[pairs]
    elif isinstance(expr, ops.MatMul):
        left, right = expr.args
        rows, columns = np.divmod(pairs, expr.shape[1])
        yield left, ops.positions(left.shape)[rows].reshape(2, -1)
        yield right, ops.positions(right.shape).T[columns].reshape(2, -1)
    elif isinstance(expr, ops.Reduce):
        source = expr.args[0]
        kept_first = np.moveaxis(ops.positions(source.shape), expr.axes, range(-len(expr.axes), 0))
        yield source, kept_first.reshape(expr.size, -1)[pairs].reshape(2, -1)
