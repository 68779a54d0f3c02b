"""Whether two expressions were written alike, and so always have the same value."""

from __future__ import annotations

import numpy as np

from nodes.expressions import ops
from nodes.expressions.expr import Constant, Deferred, Expr
from nodes.expressions.matrices import OfMatrices
from nodes.node import unnamed

_SETTINGS: dict[type, tuple[str, ...]] = {
    ops.Elementwise: ("function",),
    ops.Power: ("exponent",),
    ops.Take: ("index",),
    ops.Reduce: ("function", "axes"),
    ops.Stack: ("axis",),
    ops.MatMul: (),
    OfMatrices: ("function",),
    Constant: ("value",),
    Deferred: ("value",),
}
"""What, besides its arguments, fixes an expression. Any other kind equals only itself."""


def same(first: Expr, second: Expr) -> bool:
    """Whether both apply the same operations to the same nodes and numbers, whatever they are named."""
    pending = [(first, second)]
    seen = set()
    while pending:
        a, b = map(unnamed, pending.pop())
        if a is b or (id(a), id(b)) in seen:
            continue
        seen.add((id(a), id(b)))
        settings = _SETTINGS.get(type(a))
        if settings is None or type(a) is not type(b) or a.shape != b.shape:
            return False
        if not all(np.array_equal(getattr(a, name), getattr(b, name)) for name in settings):
            return False
        pending.extend(zip(a.args, b.args, strict=True))
    return True
