"""Find a matrix that turns standard normals into correlated vectors, and build their node."""

from __future__ import annotations

import numpy as np

from graphmod.rewrites.centring.effects import Effect, Search, Use
from graphmod.rewrites.centring.scales import TRIALS, is_positive, multiplied
from nodes import Expr, MvNormal, Node
from nodes.distributions.normal import NormalFamily
from nodes.equality import same
from nodes.expressions import ops
from nodes.expressions.expr import subexpressions
from nodes.multivariate.normal import AnyFactorFamily
from nodes.multivariate.trial_values import trial_values

_LONGEST = 20
"""A longer vector, such as a Gaussian process, would cost a dense inverse at every evaluation of its density."""
_WORST_CONDITION = 1e4
"""Of a factor with rows of length 1. Its precision matrix then loses half of the digits."""


def correlated(search: Search) -> Effect | None:
    """The effect, if all uses of z multiply its vectors by one invertible matrix, and perhaps then by sds."""
    z = search.z
    if type(z.family) is not NormalFamily:
        return None
    meetings = search.usage.meetings([Use(z, ops.positions(z.shape))])
    if not meetings or not all(isinstance(user, ops.MatMul) for _, user in meetings):
        return None
    matrices, vectors = zip(*(_as_matrix_times_rows(search, *meeting) for meeting in meetings), strict=True)
    matrix = matrices[0]
    k = matrix.shape[0]
    if matrix.shape != (k, k) or not 1 < k <= _LONGEST or not all(same(each, matrix) for each in matrices):
        return None
    layout = _layout(z, np.concatenate(vectors))
    if layout is None or not search.below.isdisjoint(matrix.variables):
        return None
    place = np.argsort(layout.ravel())
    uses = [Use(user, place[use.index], use.index_name) for use, user in meetings]
    found = Effect(z, layout, uses, matrix, is_vector=True) if _is_usable(matrix) else None
    while (step := multiplied(search, uses, (k,))) and is_positive(step[1]):
        uses, sds = step
        matrix = sds.reshape(-1, 1) * matrix
        if _is_usable(matrix):
            found = Effect(z, layout, uses, matrix, is_vector=True)
    return found


def _as_matrix_times_rows(search: Search, use: Use, product: Expr) -> tuple[Expr, np.ndarray]:
    """The matrix as it stands in `L @ z`, and the positions in z of the vectors that it multiplies, one to a row."""
    other = search.operand(product, use.expr)
    return (other.T, use.index) if product.args[0] is use.expr else (other, use.index.T)


def _layout(z: Node, vectors: np.ndarray) -> np.ndarray | None:
    """The positions of z with the components last, if no element is in two different vectors."""
    k = vectors.shape[1]
    positions = ops.positions(z.shape)
    candidates = [np.moveaxis(positions, axis, -1) for axis in range(z.ndim) if z.shape[axis] == k]
    distinct = np.unique(vectors, axis=0)
    if np.array_equal(np.sort(distinct, axis=None), positions.ravel()):
        candidates.append(distinct)  # z was reshaped
    for layout in candidates:
        owners = np.argsort(layout.ravel())[distinct[:, 0]] // k
        if np.array_equal(layout.reshape(-1, k)[owners], distinct):
            return layout
    return None


def _is_usable(matrix: Expr) -> bool:
    """Whether the matrix is unknown, and keeps well clear of being singular."""
    if not matrix.variables or any(part.integer and part.variables for part in subexpressions(matrix)):
        return False
    tried = trial_values(matrix, TRIALS)
    with np.errstate(all="ignore"):
        unit_rows = tried / np.linalg.norm(tried, axis=-1, keepdims=True)
    if not np.isfinite(unit_rows).all():
        return False
    signs = np.sign(np.linalg.det(unit_rows))
    return bool((signs == signs[0]).all() and np.linalg.cond(unit_rows).max() < _WORST_CONDITION)


def vector_node(effect: Effect, name: str) -> Node:
    """The centred node, without labels."""
    k = effect.shape[-1]
    mean = 0.0 if effect.location is None else effect.location
    node = MvNormal(name, mean=mean, cholesky=np.eye(k), size=effect.shape)
    factor = {"cholesky": effect.scale}
    return node.rebuilt(
        {}, family=AnyFactorFamily(k), params=node.params | factor, declared=node.declared | factor
    )
