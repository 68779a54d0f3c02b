"""Restate a log density over a whole array as one function of a single element, where it is one."""

from __future__ import annotations

import copy

import numpy as np

from graphmod.importers.rearrange import compact
from graphmod.importers.simplify import in_one_part
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, Op, Variable
from nodes.expressions.formula import Formula
from nodes.node import Deterministic
from nodes.numerics.backend import NUMPY

_MOST_TERMS = 50
"""A sum within one element, as over the components of a mixture, is spelt out up to this length."""
_DEEPEST = 200
"""A deeper expression would pass Python's limit on recursion."""


class _Entangled(Exception):
    """An element of the result reads another element of the value, or may."""


class ElementDensity:
    """A function of a value and of parameters by keyword, for `nodes.Custom`. All broadcast."""

    def __init__(self, formula: Formula) -> None:
        self.formula = formula

    def __call__(self, x: np.ndarray, /, **parameters: np.ndarray) -> np.ndarray:
        arrays = np.broadcast_arrays(x, *(parameters[each.name] for each in self.formula.inputs[1:]))
        (density,) = self.formula(NUMPY, *(array.reshape(-1) for array in arrays))
        return np.broadcast_to(density, arrays[0].size).reshape(arrays[0].shape)


def by_element(log_density: Expr, value: Variable) -> tuple[ElementDensity, dict[str, Expr]] | None:
    """The function and its parameters, if each element of `log_density` reads only its own element of `value`."""
    if log_density.shape != value.shape or log_density.depth > _DEEPEST:
        return None
    restatement = _Restatement(value)
    try:
        density = restatement.of(log_density, ops.positions(value.shape))
    except _Entangled:
        return None
    formula = Formula([restatement.element, *restatement.parameters], [density])
    return ElementDensity(formula), {each.name: expr for each, expr in restatement.parameters.items()}


class _Restatement:
    def __init__(self, value: Variable) -> None:
        self.value = value
        self.element = Variable(value.name, ())
        self.parameters: dict[Variable, Expr] = {}
        self._done: dict[tuple[Expr, bytes], Expr] = {}

    def of(self, expr: Expr, index: np.ndarray) -> Expr:
        """As a scalar, the element of `expr` at the flat position that `index` gives for each element of the value."""
        key = expr, index.tobytes()
        if key not in self._done:
            reads_value = self.value in expr.variables
            self._done[key] = self._through(expr, index) if reads_value else self._given(expr, index)
        return self._done[key]

    def _given(self, expr: Expr, index: np.ndarray) -> Expr:
        given = compact(ops.take(expr, index))
        if isinstance(given, Constant) and not given.shape:
            return given
        parameter = Variable(f"parameter {len(self.parameters) + 1}", ())
        self.parameters[parameter] = given
        return parameter

    def _through(self, expr: Expr, index: np.ndarray) -> Expr:
        if expr is self.value and (index == ops.positions(expr.shape)).all():
            return self.element
        if isinstance(expr, Deterministic):
            return self.of(expr.args[0], index)
        if isinstance(expr, ops.Take):
            return self.of(expr.args[0], np.asarray(expr.index.ravel()[index]))
        if isinstance(expr, ops.Elementwise | ops.Power) or (isinstance(expr, ops.Call) and expr.pointwise):
            return self._pointwise(expr, index)
        if isinstance(expr, ops.Reduce) and expr.args[0].size <= _MOST_TERMS * expr.size:
            source = expr.args[0]
            places = np.moveaxis(ops.positions(source.shape), expr.axes, range(len(expr.axes)))
            terms = [self.of(source, np.asarray(each[index])) for each in places.reshape(-1, expr.size)]
            return ops.reduce(expr.function, ops.stack(terms))
        if isinstance(expr, ops.Stack) and (found := in_one_part(expr, index)):
            return self.of(*found)
        raise _Entangled

    def _pointwise(self, op: Op, index: np.ndarray) -> Expr:
        places = (np.broadcast_to(ops.positions(arg.shape), op.shape).ravel()[index] for arg in op.args)
        scalar = copy.copy(op)
        scalar.shape = ()
        return scalar.with_args(*map(self.of, op.args, map(np.asarray, places)))
