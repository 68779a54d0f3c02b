"""Translate PyTensor's operations into expressions. One table holds the rules, by class name."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

import nodes as nd
from graphmod.importers import simplify
from graphmod.importers.declaration import known_value
from graphmod.importers.pymc.scalars import LOGICAL, SCALAR
from graphmod.importers.rearrange import compact, pointwise, rearranged
from nodes import ModelError
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, to_floats
from nodes.expressions.matrices import transposed


@dataclass(frozen=True, eq=False)
class Fixed:
    """A value that no random variable enters, in PyTensor's own type. `name` is that of its `pm.Data`."""

    value: Any
    name: str | None = None


Value = Expr | Fixed
Rule = Callable[..., Value | list[Expr]]
"""Takes PyTensor's `Apply` node, then the values of its inputs."""


def expr(value: Value) -> Expr:
    """Any value as an expression."""
    return Constant(to_floats(value.value), value.name) if isinstance(value, Fixed) else value


def fixed(value: Value, role: str) -> Any:
    """A value that must not be random."""
    return value.value if isinstance(value, Fixed) else known_value(value, role)


def kinds(op: Any) -> list[str]:
    """The names of an operation's class and of its bases."""
    return [cls.__name__ for cls in type(op).__mro__]


def perform(apply: Any, inputs: list[Any]) -> list[Any]:
    """The outputs of a PyTensor node, by its own Python implementation."""
    cells: list[list[Any]] = [[None] for _ in apply.outputs]
    apply.op.prepare_node(apply, None, None, "py")
    with np.errstate(all="ignore"):
        apply.op.perform(apply, inputs, cells)
    return [cell[0] for cell in cells]


class NoRule(Exception):
    """A rule does not cover this use of its operation, which then becomes an opaque function."""


def _elementwise(apply: Any, *values: Value) -> Expr:
    scalar = getattr(apply.op, "scalar_op", apply.op)
    dtype = apply.outputs[0].dtype
    name = type(scalar).__name__
    args = [expr(value) for value in values]
    if name == "Cast":
        (x,) = args
        if dtype == "bool":
            return simplify.truth(x)
        return x if x.integer or dtype.startswith("float") else ops.from_ufunc(np.trunc, x)
    function = SCALAR.get(name) or (LOGICAL.get(name) if dtype == "bool" else None)
    if function is not None:
        return pointwise(function, args)
    module, _, attribute = (getattr(scalar, "nfunc_spec", None) or ("",))[0].rpartition(".")
    ufunc = getattr(importlib.import_module(module or "numpy"), attribute, None)
    if not isinstance(ufunc, np.ufunc):
        raise NoRule
    return pointwise(lambda *operands: ops.from_ufunc(ufunc, *operands), args)


def _moved(apply: Any, source: Value, *settings: Value) -> Expr:
    """An operation that only moves the elements of its first input: run it on their positions."""
    rest = [fixed(setting, "a shape") for setting in settings]
    return rearranged([expr(source)], lambda positions: perform(apply, [positions, *rest])[0])


def _stacked(apply: Any, *values: Value) -> Expr:
    return rearranged([expr(value) for value in values], lambda *positions: np.stack(positions))


def _joined(apply: Any, *values: Value) -> Expr:
    parts = list(values)
    axis = apply.op.axis if hasattr(apply.op, "axis") else fixed(parts.pop(0), "an axis")
    return rearranged([expr(part) for part in parts], lambda *each: np.concatenate(each, int(axis)))


def _split(apply: Any, *values: Value) -> list[Expr]:
    whole, *rest = values
    settings = [fixed(setting, "a length") for setting in rest]
    x = expr(whole)
    return [ops.take(x, part) for part in perform(apply, [ops.positions(x.shape), *settings])]


def _key(op: Any, values: tuple[Value, ...]) -> tuple[Any, ...]:
    """The index as NumPy would be given it."""
    from pytensor.tensor.subtensor import indices_from_subtensor

    parts = [value.value if isinstance(value, Fixed) else value for value in values]
    key = tuple(indices_from_subtensor(parts, op.idx_list) if hasattr(op, "idx_list") else parts)
    slices = [part for part in key if isinstance(part, slice)]
    random_ends = [
        end for each in slices for end in (each.start, each.stop, each.step) if isinstance(end, Expr)
    ]
    if random_ends:
        raise ModelError(
            f"a slice ends at {random_ends[0].title}, which is random. Use pm.math.switch instead."
        )
    return key


def _indexed(apply: Any, source: Value, *index: Value) -> Expr:
    x = expr(source)
    key = _key(apply.op, index)
    if not any(isinstance(part, Expr) for part in key):
        picked = rearranged([x], lambda positions: positions[key])
        names = [each.name for each in index if isinstance(each, Fixed) and np.ndim(each.value)]
        is_named = len(names) == 1 and isinstance(picked, ops.Take)
        return ops.take(picked, ops.positions(picked.shape), names[0]) if is_named else picked
    if any(
        v.dtype == "bool" for v, value in zip(apply.inputs[1:], index, strict=True) if isinstance(value, Expr)
    ):
        raise ModelError(
            "it picks elements by a random mask, so its shape varies. Use pm.math.switch instead."
        )
    try:
        return x[key]
    except ModelError:
        raise NoRule from None  # the range of the index is not known


def _updated(apply: Any, target: Value, update: Value, *index: Value) -> Expr:
    x = expr(target)
    y = expr(update)
    key = _key(apply.op, index)
    if any(isinstance(part, Expr) for part in key):
        raise NoRule

    def assign(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        old[key] = new
        return old

    if apply.op.set_instead_of_inc:
        return rearranged([x, y], assign) if (whole := simplify.unpacked(x, y, key)) is None else whole
    if getattr(apply.op, "ignore_duplicates", False):
        return x + rearranged([Constant(np.zeros(x.shape)), y], assign)
    rows = np.asarray(ops.positions(x.shape)[key])
    columns = np.broadcast_to(ops.positions(y.shape), rows.shape)
    matrix = sparse.csr_array((np.ones(rows.size), (rows.ravel(), columns.ravel())), (x.size, y.size))
    return x + ops.Linear(matrix, y, x.shape).folded()


def _running(function: Callable[[Expr, Expr], Expr], x: Expr, axis: int) -> list[Expr]:
    """Running results along an axis."""
    results: list[Expr] = []
    for layer in np.moveaxis(ops.positions(x.shape), axis, 0):
        results.append(function(results[-1], ops.take(x, layer)) if results else ops.take(x, layer))
    return results


def _cumulative(apply: Any, value: Value) -> Expr:
    x, axis = (expr(value).reshape(-1), 0) if apply.op.axis is None else (expr(value), apply.op.axis)
    if apply.op.mode != "add":
        return ops.stack(_running(Expr.__mul__, x, axis), axis)
    order = np.moveaxis(ops.positions(x.shape), axis, -1)
    sums = ops.take(x, order) @ np.triu(np.ones((x.shape[axis],) * 2))
    return ops.take(sums, np.moveaxis(ops.positions(sums.shape), -1, axis))


def _reduction(function: str) -> Rule:
    """PyTensor lets a scalar be reduced along its axis 0."""
    return lambda apply, x: ops.reduce(function, expr(x), apply.op.axis if expr(x).ndim else None)


def _core(apply: Any) -> Any:
    return getattr(apply.op, "core_op", apply.op)


def _dot(apply: Any, left: Value, right: Value) -> Expr:
    a = expr(left)
    b = expr(right)
    if b.ndim <= 2:
        return a @ b
    shape = (*np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), a.shape[-2], b.shape[-1])
    return ops.broadcast(simplify.product(compact(a, 2), compact(b, 2)), shape)


def _cholesky(apply: Any, x: Value) -> Expr:
    if _core(apply).lower:
        return nd.cholesky(expr(x))
    return transposed(nd.cholesky(expr(x)))


def _solve(apply: Any, matrix: Value, right: Value) -> Expr:
    return _solution(apply, expr(matrix), expr(right))


def _solve_triangular(apply: Any, matrix: Value, right: Value) -> Expr:
    triangle = _triangle(expr(matrix), _core(apply).lower)
    if _core(apply).unit_diagonal:
        triangle = nd.where(np.eye(triangle.shape[-1]), 1.0, triangle)
    return _solution(apply, triangle, expr(right))


def _solve_by_factor(apply: Any, matrix: Value, right: Value) -> Expr:
    factor = _triangle(expr(matrix), _core(apply).lower)
    lower = factor if _core(apply).lower else transposed(factor)
    return _solution(apply, transposed(lower), _solution(apply, lower, expr(right)))


def _triangle(matrix: Expr, lower: bool) -> Expr:
    """The other triangle is never read."""
    kept = np.tri(matrix.shape[-1])
    return nd.where(kept if lower else kept.T, matrix, 0.0)


def _solution(apply: Any, matrix: Expr, right: Expr) -> Expr:
    if _core(apply).b_ndim == 1:
        return nd.solve(matrix, right[..., None])[..., 0]
    return nd.solve(matrix, right)


def _spline(apply: Any, x: Value) -> Expr:
    """That of pm.Interpolated, which takes whole arrays."""
    return nd.apply(apply.op.spline, expr(x), elementwise=True)


def _checked(apply: Any, value: Value, *conditions: Value) -> Value:
    """A log density, which is minus infinity where its parameters are not allowed."""
    result = value
    for condition in map(expr, conditions):
        if not simplify.always_holds(condition):
            result = nd.where(condition, expr(result), -np.inf)
    return result


_UNCHANGED = ("ViewOp", "DeepCopyOp", "CheckAndRaise", "SpecifyShape", "ScalarFromTensor", "TensorFromScalar")
INDEXING = ("Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1")

RULES: dict[str, Rule] = {
    **dict.fromkeys(("Elemwise", "ScalarOp"), _elementwise),
    **dict.fromkeys(
        ("DimShuffle", "Reshape", "Alloc", "ExtractDiag", "Repeat", "JoinDims", "SplitDims"), _moved
    ),
    "MakeVector": _stacked,
    "Join": _joined,
    "Split": _split,
    **dict.fromkeys(INDEXING, _indexed),
    **dict.fromkeys(("IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1"), _updated),
    "Sum": _reduction("sum"),
    **dict.fromkeys(("Max", "Any"), _reduction("max")),
    **dict.fromkeys(("Min", "All"), _reduction("min")),
    "Prod": _reduction("prod"),
    "CumOp": _cumulative,
    "SplineWrapper": _spline,
    "CheckParameterValue": _checked,
    "Softmax": lambda apply, x: nd.softmax(expr(x), apply.op.axis),
    "LogSoftmax": lambda apply, x: nd.log(nd.softmax(expr(x), apply.op.axis)),
    "LogSumExp": _reduction("logsumexp"),
}
MATRIX_RULES: dict[str, Rule] = {
    **dict.fromkeys(("Dot", "StructuredDot"), _dot),
    "MatrixInverse": lambda apply, x: nd.inv(expr(x)),
    "Cholesky": _cholesky,
    "Solve": _solve,
    "SolveTriangular": _solve_triangular,
    "CholeskySolve": _solve_by_factor,
}
"""These also serve stacks of matrices."""


def is_unchanged(op: Any) -> bool:
    """Whether the result is the first input."""
    if type(getattr(op, "scalar_op", op)).__name__ == "Identity":
        return True
    return type(op).__name__ not in RULES and not set(_UNCHANGED).isdisjoint(kinds(op))


def rule_for(op: Any) -> Rule | None:
    """The rule for an operation, or for the nearest of its base classes that has one."""
    if hasattr(op, "core_op"):
        return MATRIX_RULES.get(type(op.core_op).__name__)
    return next((rule for kind in kinds(op) if (rule := RULES.get(kind) or MATRIX_RULES.get(kind))), None)
