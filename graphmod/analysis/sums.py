"""Sums of many expressions, such as one for each child of a node."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Sequence
from functools import reduce

from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, Op, Range
from nodes.numerics.backend import Array, Backend

_LONGEST_CHAIN = 8
"""Up to this many pieces are added in pairs, which lets a state keep the partial sums that did not change."""


class Sum(Op):
    """The arguments added in order, with broadcasting.

    Each partial sum in a chain of n additions lists all the variables so far, and a state files it under
    each of them, which costs n² in all. This lists them once.
    """

    def __init__(self, pieces: Sequence[Expr]) -> None:
        super().__init__(pieces, ops.common_shape(pieces))

    def compute(self, xp: Backend, *values: Array) -> Array:
        return reduce(operator.add, values)

    def limits(self, *ranges: Range) -> tuple[Array, Array]:
        return sum(low for low, _ in ranges), sum(high for _, high in ranges)


def add_up(pieces: Iterable[Expr]) -> Expr:
    """The sum of one or more expressions. It is rounded as if they were added one by one."""
    first, *others = pieces
    kept = [first]
    for piece in others:
        if len(kept) == 1 and isinstance(kept[0], Constant) and isinstance(piece, Constant):
            kept[0] = kept[0] + piece
        else:
            kept.append(piece)
    return reduce(operator.add, kept) if len(kept) <= _LONGEST_CHAIN else Sum(kept)
