"""The form of a dependence: is an expression `offset + slope * basis(x)` in a variable's elements?"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from graphmod.analysis.basis import IDENTITY, LOG, Basis
from graphmod.analysis.owners import Dependence
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, Op, as_expr
from nodes.expressions.matrices import OfMatrices
from nodes.node import Deterministic

ZERO = Constant(0.0)
ONE = Constant(1.0)


@dataclass(frozen=True, eq=False)
class Form:
    """`offset + slope * basis(x)`, where x is the one moving element that each element depends on.

    Neither coefficient changes with the moving elements. Both broadcast to the expression's shape.
    """

    basis: Basis
    slope: Expr = ONE
    offset: Expr | None = None

    def map(self, function: Callable[[Expr], Expr]) -> Form:
        """Apply a linear function to both coefficients."""
        offset = None if self.offset is None else function(self.offset)
        return Form(self.basis, _collapsed(function(self.slope)), offset)

    def at(self, x: Expr) -> Expr:
        moving = self.slope * self.basis(x)
        return moving if self.offset is None else self.offset + moving

    @property
    def fixed_slope(self) -> float | None:
        """The slope, if it is one non-zero number throughout."""
        slope = self.slope
        return float(slope.value.item()) or None if isinstance(slope, Constant) and slope.size == 1 else None

    def exp(self) -> Form | None:
        kind = {IDENTITY: "exp", LOG: "power"}.get(self.basis)
        if kind is None or self.fixed_slope is None:
            return None
        return Form(
            Basis(kind, self.fixed_slope), ONE if self.offset is None else ops.elementwise("exp", self.offset)
        )

    def is_product(self, non_negative: bool) -> bool:
        """Whether this is `slope` times a positive function, given whether x is never negative."""
        return self.offset is None and (
            self.basis.kind == "exp" or (self.basis.kind == "power" and non_negative)
        )


def _collapsed(expr: Expr) -> Expr:
    if isinstance(expr, Constant) and expr.shape and (expr.value == expr.value.flat[0]).all():
        return Constant(expr.value.flat[0])
    return expr


class Forms:
    """The form of any expression in one colour class of a variable; None where there is none."""

    def __init__(self, dependence: Dependence, elements: np.ndarray) -> None:
        variable = dependence.variable
        self.dependence = dependence
        self.non_negative = bool(variable.range[0].min() >= 0)
        self._still = np.ones(variable.size + 1, dtype=bool)
        self._still[elements] = self._still[-1] = False
        self._forms: dict[Expr, Form | None] = {variable: Form(IDENTITY)}

    def of(self, expr: Expr) -> Form | None:
        """The form, valid at those elements of `expr` that depend on an element of the class."""
        if expr in self._forms:
            return self._forms[expr]
        for each in self.dependence.between(expr):
            if each not in self._forms:
                self._forms[each] = self._derive(each)
        return self._forms[expr]

    def _derive(self, op: Expr) -> Form | None:
        forms = [self._forms.get(arg) for arg in op.args]
        if any(form is None and arg in self._forms for arg, form in zip(op.args, forms, strict=True)):
            return None
        if self.dependence.of(op).shape[-1] > 1:
            forms = [form and self.restricted(arg, form) for arg, form in zip(op.args, forms, strict=True)]
        return _form(op, forms, self.non_negative)

    def restricted(self, expr: Expr, form: Form) -> Form:
        """Move into the offset what lies outside the class, before it is mixed with what lies inside."""
        owners = self.dependence.of(expr)
        still = self._still[owners[..., 0]]
        if owners.shape[-1] > 1 or not still.any():
            return form
        offset = ops.elementwise("where", still, expr, ZERO if form.offset is None else form.offset)
        return Form(form.basis, ops.elementwise("where", still, ZERO, form.slope), offset)


def _linear(op: Op, forms: list[Form | None], fixed: tuple[int, ...] = ()) -> Form | None:
    """The form of an operation that is jointly linear in all its arguments but those at `fixed`."""
    moving = [form for form in forms if form]
    if any(forms[i] for i in fixed) or len({form.basis for form in moving}) > 1:
        return None

    def applied(parts: list[Expr]) -> Expr:
        pairs = enumerate(zip(op.args, parts, strict=True))
        return op.with_args(
            *(arg if i in fixed else ops.broadcast(part, arg.shape) for i, (arg, part) in pairs)
        )

    slope = _collapsed(applied([form.slope if form else ZERO for form in forms]))
    if len(moving) + len(fixed) == len(forms) and all(form.offset is None for form in moving):
        return Form(moving[0].basis, slope)
    offsets = [_offset(form) if form else arg for arg, form in zip(op.args, forms, strict=True)]
    return Form(moving[0].basis, slope, applied(offsets))


def _offset(form: Form) -> Expr:
    return ZERO if form.offset is None else form.offset


@singledispatch
def _form(op: Expr, forms: list[Form | None], non_negative: bool) -> Form | None:
    if isinstance(op, Deterministic):
        return forms[0]
    if isinstance(op, ops.Stack | ops.Linear) or (isinstance(op, ops.Reduce) and op.function == "sum"):
        return _linear(op, forms)
    if isinstance(op, ops.Select):
        return _linear(op, forms, fixed=(1,))
    if isinstance(op, OfMatrices) and op.function == "solve":
        return _linear(op, forms, fixed=(0,))
    if isinstance(op, ops.MatMul):
        return _linear(op, forms, fixed=(1,) if forms[0] else (0,))
    return None


@_form.register
def _(op: ops.Take, forms: list[Form | None], non_negative: bool) -> Form | None:
    def taken(part: Expr) -> Expr:
        return (
            part.reshape(()) if part.size == 1 else ops.take(ops.broadcast(part, op.args[0].shape), op.index)
        )

    return forms[0] and forms[0].map(taken)


@_form.register
def _(op: ops.Power, forms: list[Form | None], non_negative: bool) -> Form | None:
    form = forms[0]
    basis = form.basis.raised(op.exponent) if form and op.exponent and form.is_product(non_negative) else None
    return Form(basis, form.slope**op.exponent) if form and basis else None


@_form.register
def _(op: ops.Elementwise, forms: list[Form | None], non_negative: bool) -> Form | None:
    first = forms[0]
    if op.function in ("add", "subtract"):
        return _sum(op, forms)
    if op.function == "multiply":
        return _product(op, forms, non_negative)
    if op.function == "where":
        return _linear(op, forms, fixed=(0,))
    if op.function == "exp" and first:
        return first.exp()
    if op.function == "log" and first and first.is_product(non_negative):
        basis = LOG if first.basis.kind == "power" else IDENTITY
        offset = None if first.fixed_slope == 1 else ops.elementwise("log", first.slope)
        return Form(basis, as_expr(first.basis.c), offset)
    return None


def _sum(op: ops.Elementwise, forms: list[Form | None]) -> Form | None:
    bases = {form.basis for form in forms if form}
    if len(bases) > 1:
        return None
    slopes = [form.slope if form else ZERO for form in forms]
    offsets = [form.offset if form else arg for arg, form in zip(op.args, forms, strict=True)]
    offset = None
    if any(each is not None for each in offsets):
        offset = ops.elementwise(op.function, *(ZERO if each is None else each for each in offsets))
    return Form(bases.pop(), _collapsed(ops.elementwise(op.function, *slopes)), offset)


def _product(op: ops.Elementwise, forms: list[Form | None], non_negative: bool) -> Form | None:
    left, right = forms
    if left and right:
        alike = left.basis.kind == right.basis.kind and left.basis.c != -right.basis.c
        if not (alike and left.is_product(non_negative) and right.is_product(non_negative)):
            return None
        return Form(Basis(left.basis.kind, left.basis.c + right.basis.c), left.slope * right.slope)
    form, factor = (left, op.args[1]) if left else (right, op.args[0])
    return form and form.map(lambda part: part * factor)
