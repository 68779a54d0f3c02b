"""Read a fixed matrix that multiplies some coefficients as a design: covariates, and look-ups into groups."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from critique.elements.walk import MOST_COLUMNS, Step, below
from nodes import Expr
from nodes.expressions import ops
from nodes.expressions.expr import Constant
from nodes.plate import Plate

_FEWEST_INDICATORS = 3
"""Fewer columns are read as covariates, even if no two of them share a row."""


def descend(step: Step) -> Iterable[Step]:
    """The usual walk, except that a fixed matrix is read as a design."""
    op = step.expr
    if isinstance(op, ops.Linear) and sparse.issparse(op.matrix):
        return _Product(step, op.matrix, op.args[0], 1).steps()
    if isinstance(op, ops.MatMul) and isinstance(op.args[0], Constant):
        return _Product(step, op.args[0].value, op.args[1], op.shape[1], op.args[0].columns).steps()
    return below(step)


class _Product:
    """A matrix times coefficients that have `width` columns, as the elements of a step read it."""

    def __init__(
        self, step: Step, matrix: Any, coefficients: Expr, width: int, names: tuple[str, ...] | None = None
    ) -> None:
        self._step = step
        self._matrix = sparse.csc_array(matrix)
        self._coefficients = coefficients
        self._width = width
        self._names = names
        self._rows, self._outcome = np.divmod(step.index, width)

    def steps(self) -> Iterator[Step]:
        """A run of columns with one entry a row is a look-up. Each other column is a covariate."""
        singles: list[int] = []
        for run in _runs_of_columns(self._matrix):
            if len(run) < _FEWEST_INDICATORS:
                singles += run
                continue
            block = self._matrix[:, run.start : run.stop].tocoo()
            chosen = np.full(block.shape[0], -1)
            chosen[block.row] = run.start + block.col
            covers_all = (chosen[self._rows] >= 0).all()
            if covers_all:
                yield self._to_coefficients(chosen[self._rows])
            if block.nnz and np.ptp(block.data):
                yield self._multiplier(block, run)
            elif not covers_all:
                singles += run  # indicators, with a reference level
        if len(singles) > max(self._matrix.shape[0] / 2, MOST_COLUMNS):
            return  # a change of basis, as for a Gaussian process
        for j in singles[:MOST_COLUMNS]:
            yield self._column(j)
            yield self._to_coefficients(j)

    def _to_coefficients(self, column: np.ndarray | int) -> Step:
        return self._step.to(self._coefficients, column * self._width + self._outcome)

    def _multiplier(self, block: Any, run: range) -> Step:
        """The one covariate whose slope a run of columns lets vary."""
        owner, _ = _origin(self._coefficients, run.start * self._width)
        words = (
            f"the covariate that multiplies {owner.name}" if isinstance(owner, Plate) else self._step.words
        )
        return Step(Constant(np.ravel(block.sum(axis=1))), self._rows, words)

    def _column(self, j: int) -> Step:
        """It has the name that its frame gives it, or else the label of its coefficient."""
        name = self._names[j] if self._names else None
        words = f"column {j} of the design matrix"
        owner, at = _origin(self._coefficients, j * self._width)
        if isinstance(owner, Plate):
            words = f"the covariate that multiplies {owner.element_name(at)}"
            label = owner.element(at)
            name = name or (label if isinstance(label, str) else None)
        return Step(Constant(self._matrix[:, [j]].toarray().ravel(), name), self._rows, words)


def _runs_of_columns(design: sparse.csc_array) -> Iterator[range]:
    """Successive columns, no two of which have an entry in the same row."""
    taken = np.zeros(design.shape[0], dtype=bool)
    first = 0
    for j in range(design.shape[1]):
        rows = design.indices[design.indptr[j] : design.indptr[j + 1]]
        if taken[rows].any():
            yield range(first, j)
            first = j
            taken[:] = False
        taken[rows] = True
    yield range(first, design.shape[1])


def _origin(expr: Expr, position: int) -> tuple[Expr, int]:
    """The node, or failing that the expression, that one element has been picked from, and its place there."""
    while isinstance(expr, ops.Take | ops.Stack):
        if isinstance(expr, ops.Take):
            position = int(expr.index.flat[position])
            expr = expr.args[0]
        else:
            place = list(np.unravel_index(position, expr.shape))
            expr = expr.args[place.pop(expr.axis)]
            position = int(np.ravel_multi_index(place, expr.shape)) if place else 0
    return expr, position
