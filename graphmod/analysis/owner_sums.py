"""Sums over the elements of a term, credited to the moving elements that own them."""

from __future__ import annotations

import operator
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from graphmod.analysis.terms import Term
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, as_expr
from nodes.node import unnamed

_DEEPEST_PUSH = 12
"""A sum is pushed through at most this many operations, which bounds the work on a deep expression."""


def local_owner(owners: np.ndarray, size: int, elements: np.ndarray, term: Term) -> np.ndarray:
    """For each element of `term`, the place in `elements` (one colour class) of its owner, or -1."""
    place = np.full(size + 1, -1)
    place[elements] = np.arange(len(elements))
    return np.broadcast_to(place[owners].max(axis=-1), term.shape)


class OwnerSum:
    """The elements of one term that belong to `count` owners. `owner` is -1 at all others."""

    def __init__(self, term: Term, owner: np.ndarray, count: int, flatten: bool = False) -> None:
        self.count = count
        self._shape = term.shape
        self._chosen = owner >= 0 if term.family.sliceable and (flatten or (owner < 0).any()) else None
        self.owner = owner if self._chosen is None else owner[self._chosen]
        picked = term.with_inputs(lambda name, expr: self.pick(expr, term.event_ndim(name)))
        mask = None if term.mask is None else self.pick(term.mask)
        self.term = replace(picked, shape=self.owner.shape, kept=None, mask=mask)
        """The term, cut down to those elements."""

    def pick(self, expr: Expr, event_ndim: int = 0) -> Expr:
        """An expression laid out like the whole term, cut down like `self.term`."""
        if self._chosen is None:
            return expr
        event = expr.shape[expr.ndim - event_ndim :]
        if expr.size == np.prod(event):
            return expr.reshape(event)
        return ops.take(
            expr, np.broadcast_to(ops.positions(expr.shape), (*self._shape, *event))[self._chosen]
        )

    def spread(self, x: Expr) -> Expr:
        """Each element's owner's entry of `x`, in the smallest shape that broadcasts."""
        index = np.maximum(self.owner, 0)
        for axis in range(index.ndim):
            first = index.take([0], axis=axis)
            if (index == first).all():
                index = first
        return ops.take(x, index)

    def total(self, *factors: Any) -> Expr:
        """For each owner, the sum over its elements of the product of `factors`."""
        weights = np.ones(self.owner.shape)
        scalars = []
        arrays = []
        for factor in map(as_expr, factors):
            if isinstance(factor, Constant):
                weights = weights * factor.value
            elif factor.size == 1 and (self.count == 1 or self.owner.size > 1):
                # The density of a lone element is no common factor: if infinite, it would reach every owner.
                scalars.append(factor.reshape(()))
            else:
                arrays.append(factor)
        owned = self.owner >= 0
        if arrays:
            summand = reduce(operator.mul, arrays)
            columns = np.broadcast_to(ops.positions(summand.shape), owned.shape)[owned]
            entries = weights[owned], (self.owner[owned], columns)
            total = linear(sparse.csr_array(entries, shape=(self.count, summand.size)), summand)
        else:
            total = Constant(np.bincount(self.owner[owned], weights[owned], self.count))
        return total * reduce(operator.mul, scalars) if scalars and not is_zero(total) else total

    def masked_total(self, *factors: Any) -> Expr:
        """`total`, leaving out masked elements, at which the factors must still be finite."""
        return self.total(*factors) if self.term.mask is None else self.total(*factors, self.term.mask)


def is_zero(expr: Expr) -> bool:
    return isinstance(expr, Constant) and not expr.value.any()


def linear(matrix: Any, expr: Expr, depth: int = 0) -> Expr:
    """A sparse matrix times the flattened `expr`.

    The matrix is pushed through sums, look-ups and constant factors. A sum over observations then
    becomes a sum over groups, plus a part in the data alone that is computed once.
    """
    expr = unnamed(expr)
    if matrix.count_nonzero() == 0:
        return Constant(np.zeros(matrix.shape[0]))
    if depth < _DEEPEST_PUSH and (pushed := _pushed(matrix, expr, depth + 1)) is not None:
        return pushed
    if matrix.nnz == matrix.shape[0] * matrix.shape[1]:
        return ops.Linear(matrix.toarray(), expr).folded()
    if matrix.shape[0] == matrix.shape[1] == matrix.nnz and matrix.diagonal().all():
        return expr.reshape(-1) * matrix.diagonal()
    return ops.Linear(matrix, expr).folded()


def _factors(expr: Expr, depth: int = 0) -> list[Expr]:
    if depth < _DEEPEST_PUSH and isinstance(expr, ops.Elementwise) and expr.function == "multiply":
        return [factor for arg in expr.args for factor in _factors(arg, depth + 1)]
    return [expr]


def _pushed(matrix: Any, expr: Expr, depth: int) -> Expr | None:
    def through(arg: Expr, index: np.ndarray | None = None, factor: Any = 1.0) -> Expr:
        index = ops.positions(arg.shape) if index is None else index
        values, columns = (np.broadcast_to(each, expr.shape).ravel() for each in (factor, index))
        entries = matrix.data * values[matrix.indices], columns[matrix.indices], matrix.indptr.copy()
        moved = sparse.csr_array(entries, shape=(matrix.shape[0], arg.size))
        moved.sum_duplicates()
        moved.eliminate_zeros()
        return linear(moved, arg, depth)

    if isinstance(expr, ops.Take):
        return through(expr.args[0], expr.index)
    if isinstance(expr, ops.MatMul) and isinstance(expr.args[0], Constant) and expr.shape[1] == 1:
        return linear(sparse.csr_array(matrix @ expr.args[0].value), expr.args[1], depth)
    if isinstance(expr, ops.Elementwise) and expr.function in ("add", "subtract"):
        return ops.elementwise(expr.function, *map(through, expr.args))
    if isinstance(expr, ops.Elementwise) and expr.function == "multiply":
        for factor, other in (expr.args, expr.args[::-1]):
            if isinstance(factor, Constant):
                return through(other, factor=factor.value)
            if factor.size == 1 < other.size:
                return through(other) * factor.reshape(())
        if len(varying := [f for f in _factors(expr) if f.size > 1 and not isinstance(f, Constant)]) == 1:
            weights = reduce(operator.mul, (f.value for f in _factors(expr) if isinstance(f, Constant)), 1.0)
            scalars = (f.reshape(()) for f in _factors(expr) if f.size == 1 and not isinstance(f, Constant))
            return reduce(operator.mul, scalars, through(varying[0], factor=weights))
    if isinstance(expr, ops.Elementwise) and expr.function == "where" and isinstance(expr.args[0], Constant):
        first = expr.args[0].value != 0
        return through(expr.args[1], factor=first) + through(expr.args[2], factor=~first)
    if isinstance(expr, ops.Stack) and len(expr.args) < expr.args[0].size:
        places = np.moveaxis(ops.positions(expr.shape), expr.axis, 0)
        pairs = zip(places, expr.args, strict=True)
        return reduce(operator.add, (linear(matrix[:, place.ravel()], arg, depth) for place, arg in pairs))
    return None
