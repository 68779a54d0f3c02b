"""Which elements of an expression depend on which elements of a variable.

The answer is an array of *owners*: it broadcasts to the expression's shape, and its extra last axis
lists flat positions in the variable, padded with -1. It may name too many, never too few.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import singledispatch
from typing import Any

import numpy as np
from scipy import sparse

from graphmod.analysis.terms import Term
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, Variable, postorder
from nodes.expressions.matrices import OfMatrices
from nodes.node import Deterministic
from nodes.numerics.backend import Shape

_NONE = np.full(1, -1)


class Dependence:
    """The owners, in one variable, of any expression or term. Each is worked out once."""

    def __init__(self, variable: Variable) -> None:
        self.variable = variable
        self._owners: dict[Any, np.ndarray] = {variable: ops.positions(variable.shape)[..., None]}

    def between(self, expr: Expr) -> list[Expr]:
        """The expressions on the way from the variable to `expr`, each after its arguments."""
        return postorder([expr], lambda e: [arg for arg in e.args if self.variable in arg.variables])

    def of(self, expr: Expr) -> np.ndarray:
        if self.variable not in expr.variables:
            return _NONE
        if expr not in self._owners:
            for each in self.between(expr):
                if each not in self._owners:
                    self._owners[each] = _reach(each, [self._owners.get(arg, _NONE) for arg in each.args])
        return self._owners[expr]

    def of_term(self, term: Term) -> np.ndarray:
        if term not in self._owners:
            parts = []
            for name in term.using(self.variable):
                expr = term.inputs[name]
                parts.append(
                    _fold(self.of(expr), expr.ndim, range(expr.ndim - term.event_ndim(name), expr.ndim))
                )
            owners = _merge(parts)
            self._owners[term] = owners if term.kept is None else np.where(term.kept[..., None], owners, -1)
        return self._owners[term]


def spelt_out(owners: np.ndarray, shape: Shape) -> np.ndarray:
    """Owners broadcast to the whole of `shape`."""
    return np.broadcast_to(owners, (*shape, owners.shape[-1]))


def _tidy(owners: np.ndarray) -> np.ndarray:
    """Drop repeats and needless padding."""
    if owners.shape[-1] == 1:
        return owners
    owners = np.sort(owners, axis=-1)
    owners[..., :-1][owners[..., :-1] == owners[..., 1:]] = -1
    owners.sort(axis=-1)
    return owners[..., -max(1, int((owners >= 0).sum(axis=-1).max())) :]


def _merge(parts: Sequence[np.ndarray]) -> np.ndarray:
    parts = [part for part in parts if part is not _NONE] or [_NONE]
    if len(parts) == 1:
        return parts[0]
    for part in parts:
        if part.size == part.shape[-1] and all(np.isin(other[other >= 0], part).all() for other in parts):
            return part.ravel()
    shape = np.broadcast_shapes(*(part.shape[:-1] for part in parts))
    return _tidy(np.concatenate([spelt_out(part, shape) for part in parts], axis=-1))


def _fold(owners: np.ndarray, ndim: int, axes: Sequence[int]) -> np.ndarray:
    """Pool the owners along `axes` of an expression with `ndim` axes."""
    if owners is _NONE or not len(axes):
        return owners
    owners = np.moveaxis(owners[(None,) * (ndim + 1 - owners.ndim)], axes, range(ndim - len(axes), ndim))
    return _tidy(owners.reshape(*owners.shape[: ndim - len(axes)], -1))


def _gather(owners: np.ndarray, shape: Shape, index: np.ndarray) -> np.ndarray:
    if owners.size == owners.shape[-1]:
        return owners if owners is _NONE else owners.reshape(*[1] * index.ndim, -1)
    return spelt_out(owners, shape).reshape(-1, owners.shape[-1])[index]


def _unless_zero(owners: np.ndarray, factor: Expr, index: Any = ...) -> np.ndarray:
    if owners is _NONE or not isinstance(factor, Constant) or factor.value.all():
        return owners
    return np.where(factor.value[index][..., None] != 0, owners, -1)


@singledispatch
def _reach(op: Expr, owners: list[np.ndarray]) -> np.ndarray:
    if isinstance(op, ops.Power | Deterministic) or (isinstance(op, ops.Call) and op.pointwise):
        return _merge(owners)
    return _tidy(np.concatenate([np.unique(each) for each in owners]))


@_reach.register
def _(op: ops.Elementwise, owners: list[np.ndarray]) -> np.ndarray:
    if op.function == "multiply":
        owners = [_unless_zero(owners[0], op.args[1]), _unless_zero(owners[1], op.args[0])]
    elif op.function == "where" and isinstance(op.args[0], Constant):
        owners = [_unless_zero(owners[1], op.args[0]), _unless_zero(owners[2], op.args[0] == 0)]
    return _merge(owners)


@_reach.register
def _(op: ops.Take, owners: list[np.ndarray]) -> np.ndarray:
    return _gather(owners[0], op.args[0].shape, op.index)


@_reach.register
def _(op: ops.Select, owners: list[np.ndarray]) -> np.ndarray:
    options = _gather(owners[0], op.args[0].shape, op.choices)
    return _merge([_fold(options, op.ndim + 1, [op.ndim]), owners[1]])


@_reach.register
def _(op: ops.Stack, owners: list[np.ndarray]) -> np.ndarray:
    stacked = np.full((len(owners), *op.args[0].shape, max(each.shape[-1] for each in owners)), -1)
    for layer, each in zip(stacked, owners, strict=True):
        layer[..., -each.shape[-1] :] = each
    return np.moveaxis(stacked, 0, op.axis)


@_reach.register
def _(op: ops.Reduce, owners: list[np.ndarray]) -> np.ndarray:
    return _fold(owners[0], op.args[0].ndim, op.axes)


@_reach.register
def _(op: ops.MatMul, owners: list[np.ndarray]) -> np.ndarray:
    left, right = op.args
    rows = owners[0] if owners[0] is _NONE else spelt_out(owners[0], left.shape)[:, :, None]
    columns = owners[1] if owners[1] is _NONE else spelt_out(owners[1], right.shape)[None]
    pairs = _unless_zero(rows, right, np.s_[None]), _unless_zero(columns, left, np.s_[:, :, None])
    return _merge([_fold(each, 3, [1]) for each in pairs])


@_reach.register
def _(op: OfMatrices, owners: list[np.ndarray]) -> np.ndarray:
    """Each matrix of a stack reads only its own. Each column of a solution reads one column of the right side."""
    parts = []
    for place, (arg, each) in enumerate(zip(op.args, owners, strict=True)):
        axes = [arg.ndim - 2] if place else [arg.ndim - 2, arg.ndim - 1]
        parts.append(each if each is _NONE else np.expand_dims(_fold(each, arg.ndim, axes), axes))
    return _merge(parts)


@_reach.register
def _(op: ops.Linear, owners: list[np.ndarray]) -> np.ndarray:
    matrix = sparse.csr_array(op.matrix)
    counts = np.diff(matrix.indptr)
    used = np.arange(max(1, counts.max())) < counts[:, None]
    columns = np.zeros(used.shape, dtype=int)
    columns[used] = matrix.indices
    found = np.where(used[..., None], _gather(owners[0], op.args[0].shape, columns), -1)
    return _fold(found, 2, [1]).reshape(*op.shape, -1)


def colour_classes(
    free: np.ndarray, owners: Sequence[np.ndarray], neighbours: Any = None
) -> list[np.ndarray]:
    """Split the `free` elements (a flat mask) into classes that can be moved together.

    No two elements of a class own the same element of a term, or are adjacent in the sparse matrix
    `neighbours`.
    """
    n = len(free)
    elements = np.flatnonzero(free)
    shared = [each.reshape(-1, each.shape[-1]) for each in owners if each.shape[-1] > 1]
    if not shared and neighbours is None:
        return [elements] if len(elements) else []
    if any((each >= 0).sum(axis=1).max() == n for each in shared):
        return list(elements[:, None])
    clashes = sparse.csr_array((n, n) if neighbours is None else neighbours, dtype=float)
    for each in shared:
        rows, places = np.nonzero(each >= 0)
        touched = sparse.csr_array((np.ones(len(rows)), (rows, each[rows, places])), shape=(len(each), n))
        clashes = sparse.csr_array(clashes + touched.T @ touched)
    colours = np.full(n, -1)
    for i in elements:
        taken = set(colours[clashes.indices[clashes.indptr[i] : clashes.indptr[i + 1]]].tolist())
        colours[i] = next(colour for colour in range(n) if colour not in taken)
    return [np.flatnonzero(colours == colour) for colour in range(colours.max() + 1)]
