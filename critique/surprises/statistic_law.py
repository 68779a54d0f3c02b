"""The exact distribution, given the parameters, of a maximum, minimum or linear statistic of a normal node."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from graphmod.analysis.owner_sums import linear
from graphmod.runtime.memory import CHUNK_VALUES
from nodes import Deterministic, Expr, Node
from nodes.distributions.normal import LOG_ROOT_TWO_PI, NormalFamily
from nodes.expressions import ops
from nodes.expressions.expr import Variable, evaluate, postorder
from nodes.node import unnamed
from nodes.numerics.backend import Array, Backend

_LARGEST = 20_000
"""A statistic's density is not derived for a node with more elements, which would be too costly."""


@dataclass(frozen=True, eq=False)
class StatisticLaw:
    """`sign` times the statistic is the largest of independent normals with these means and sds."""

    sign: float
    means: Expr
    sds: Expr
    node: Node
    leader: int
    """The part that is the extreme of the observed data."""
    leading: np.ndarray
    """The weight of each of the node's elements in that part."""

    def log_density_at(self, t: float) -> Expr:
        return ops.Call(
            lambda xp, means, sds: self.log_density(xp, t, means, sds), [self.means, self.sds], ()
        )

    def log_density(self, xp: Backend, t: float, means: Array, sds: Array) -> Array:
        z = (self.sign * t - means) / sds
        each = -0.5 * z * z - xp.log(sds) - LOG_ROOT_TWO_PI
        if len(z) == 1:
            return each[0]
        below = xp.log_ndtr(z)
        each = each - below
        top = each.max(axis=0)
        return below.sum(axis=0) + top + xp.log(xp.exp(each - top).sum(axis=0))

    def tails(self, xp: Backend, t: float, means: Array, sds: Array) -> tuple[Array, Array]:
        """Pr(T <= t) and Pr(T >= t)."""
        below = xp.log_ndtr((self.sign * t - means) / sds).sum(axis=0)
        pair = xp.exp(below), -xp.expm1(below)
        return pair if self.sign > 0 else pair[::-1]


def law_of(statistic: Expr) -> StatisticLaw | None:
    """The law, if the statistic is linear in one normal node, or the extreme of linear parts that share no datum."""
    node, *others = statistic.variables
    if others or not isinstance(node, Node) or type(node.family) is not NormalFamily:
        return None
    inner = unnamed(statistic)
    sign = 1.0
    if isinstance(inner, ops.Reduce) and inner.function in ("max", "min"):
        sign = 1.0 if inner.function == "max" else -1.0
        inner = inner.args[0]
    if node.censoring is not None or node.size > _LARGEST or not is_affine(inner, [node]):
        return None
    offset = evaluate(inner, {node: np.zeros((*node.shape, 1))}).reshape(-1, 1)
    step = max(1, CHUNK_VALUES // max(node.size, inner.size))
    blocks = []
    for first in range(0, node.size, step):
        units = np.eye(node.size, min(step, node.size - first), -first).reshape(*node.shape, -1)
        blocks.append(sparse.csr_array(evaluate(inner, {node: units}).reshape(inner.size, -1) - offset))
    matrix = sparse.hstack(blocks, format="csr")
    used = matrix != 0
    if used.sum(axis=0).max() > 1 or used.sum(axis=1).min() == 0:
        return None
    mean, sd = (ops.broadcast(node.params[name], node.shape) for name in ("mean", "sd"))
    seen = matrix @ np.nan_to_num(np.asarray(node.observed)).ravel() + offset[:, 0]
    leader = int(np.argmax(sign * seen))
    leading = matrix[[leader]].toarray().reshape(node.shape)
    means = sign * (linear(matrix, mean) + offset[:, 0])
    sds = linear(matrix.power(2), sd**2) ** 0.5
    return StatisticLaw(sign, means, sds, node, leader, leading)


def is_affine(expr: Expr, moving: Collection[Variable]) -> bool:
    """Whether the expression is affine in these variables jointly, whatever the others are."""

    def moves(each: Expr) -> bool:
        return not each.variables.isdisjoint(moving)

    def keeps_form(op: Expr) -> bool:
        fixed = [not moves(arg) for arg in op.args]
        function = getattr(op, "function", None)
        if isinstance(op, ops.MatMul) or function == "multiply":
            return any(fixed)
        plain = isinstance(op, Node | Deterministic | ops.Take | ops.Stack | ops.Linear)
        return plain or function in ("add", "subtract", "sum") or (function == "where" and fixed[0])

    return not moves(expr) or all(map(keeps_form, postorder([expr], lambda e: list(filter(moves, e.args)))))
