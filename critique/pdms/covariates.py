"""Find the covariates that a node's parameter expressions hold."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from functools import singledispatch

import numpy as np

from nodes import Expr, Node
from nodes.declaration import fits
from nodes.expressions import ops
from nodes.expressions.expr import Constant

_MOST_COLUMNS = 40
"""The search reads this many columns of one matrix or sum: only a few covariates are used in the end."""
_MOST_FOUND = 60
"""It stops at this many covariates, for the same reason."""
_MOST_STEPS = 2000
"""It visits at most this many expressions, so that a deep one cannot stall a check."""


@dataclass(frozen=True, eq=False)
class Covariate:
    """A number for each element that has a uniform, NaN where it is not known."""

    name: str
    values: np.ndarray
    named: bool = True
    """Whether the name is the user's, and not a description."""
    levels: tuple[str, ...] | None = None
    """For a factor, what its values 0, 1, ... stand for."""


Step = tuple[Expr, np.ndarray, str]
"""An expression, the flat position in it that each element of the node reads, and words for a constant there."""


def find_covariates(node: Node, kept: np.ndarray) -> list[Covariate]:
    """The known values that vary over the elements `kept` and enter their parameters.

    A canonical parameter may hold log(exposure) where the user wrote exposure. That is one covariate, on
    the canonical scale and under the user's name.
    """
    found = _search(node, node.params, kept)
    for written in _search(
        node, {k: v for k, v in node.declared.items() if v is not node.params.get(k)}, kept
    ):
        for i, other in enumerate(found):
            if direction := _direction(written.values, other.values):
                if written.named and not other.named:
                    found[i] = Covariate(written.name, direction * other.values, written.named)
                break
        else:
            found.append(written)
    return found


def _direction(a: np.ndarray, b: np.ndarray) -> int:
    """1 or -1 if `b` is an increasing or decreasing function of `a`, else 0."""
    known = np.isfinite(a) & np.isfinite(b)
    ranks = [np.unique(x[known], return_inverse=True)[1] for x in (a, b, -b)]
    return 1 if np.array_equal(ranks[0], ranks[1]) else -int(np.array_equal(ranks[0], ranks[2]))


def _search(node: Node, parameters: dict[str, Expr], kept: np.ndarray) -> list[Covariate]:
    pending = deque(step for name, expr in parameters.items() for step in _roots(node, name, expr, kept))
    found: list[Covariate] = []
    seen = set()
    for _ in range(_MOST_STEPS):
        if not pending or len(found) == _MOST_FOUND:
            break
        expr, index, words = pending.popleft()
        if expr.size == 1 or (key := (id(expr), hash(index.tobytes()))) in seen:
            continue
        seen.add(key)
        known = expr.value if isinstance(expr, Constant) else getattr(expr, "observed", None)
        if known is None:
            pending.extendleft(reversed(list(_steps(expr, index, words))))
            continue
        values = known.ravel()[index]
        values = np.where(np.isfinite(values), values, np.nan)
        if np.fmax.reduce(values) > np.fmin.reduce(values):
            name = getattr(expr, "name", None)
            found.append(Covariate(words if name is None else str(name), values, name is not None))
    return found


def _roots(node: Node, name: str, expr: Expr, kept: np.ndarray) -> Iterator[Step]:
    words = f"the known {name}" if isinstance(expr, Constant) else f"the covariate in the {name}"
    surplus = node.family.parameter_ndim.get(name, 0) - node.family.event_ndim
    places = ops.positions(expr.shape)
    layers = [places.reshape((*expr.shape, *[1] * max(-surplus, 0)))]
    if surplus > 0:
        layers = list(np.moveaxis(places, -1, 0)[:_MOST_COLUMNS]) if not node.family.event_ndim else []
    for layer in layers:
        if fits(layer.shape, node.shape):
            yield expr, np.broadcast_to(layer, node.shape).ravel()[kept], words


def _names(expr: Expr) -> str:
    return " and ".join(sorted(variable.name for variable in expr.variables)[:3])


@singledispatch
def _steps(op: Expr, index: np.ndarray, words: str) -> Iterator[Step]:
    """By default, arguments are matched to the result by broadcasting."""
    function = getattr(op, "function", None)
    for i, arg in enumerate(op.args):
        if arg.size > 1 and fits(arg.shape, op.shape):
            said = words
            if function == "multiply" and (partner := _names(op.args[1 - i])):
                said = f"the covariate that multiplies {partner}"
            elif function == "add" and isinstance(arg, Constant):
                said = f"the offset added to {_names(op)}"
            yield arg, np.broadcast_to(ops.positions(arg.shape), op.shape).ravel()[index], said


@_steps.register
def _(op: ops.Take, index: np.ndarray, words: str) -> Iterator[Step]:
    yield op.args[0], op.index.ravel()[index], words


@_steps.register
def _(op: ops.Select, index: np.ndarray, words: str) -> Iterator[Step]:
    options = np.broadcast_to(op.choices, (*op.shape, op.choices.shape[-1])).reshape(op.size, -1)
    return ((op.args[0], option[index], words) for option in options.T[:_MOST_COLUMNS])


@_steps.register
def _(op: ops.Stack, index: np.ndarray, words: str) -> Iterator[Step]:
    within = np.broadcast_to(np.expand_dims(ops.positions(op.args[0].shape), op.axis), op.shape).ravel()[
        index
    ]
    return ((part, within, words) for part in op.args[:_MOST_COLUMNS])


@_steps.register
def _(op: ops.Reduce, index: np.ndarray, words: str) -> Iterator[Step]:
    source = op.args[0]
    terms = np.moveaxis(ops.positions(source.shape), op.axes, range(len(op.axes))).reshape(-1, op.size)
    return ((source, term[index], words) for term in terms[:_MOST_COLUMNS])


@_steps.register
def _(op: ops.MatMul, index: np.ndarray, words: str) -> Iterator[Step]:
    left, right = op.args
    row, column = np.divmod(index, op.shape[1])
    for j in range(min(left.shape[1], _MOST_COLUMNS)):
        yield left, row * left.shape[1] + j, f"column {j} of the matrix that multiplies {_names(right)}"
        yield right, j * op.shape[1] + column, f"row {j} of the matrix that multiplies {_names(left)}"


@_steps.register
def _(op: ops.Linear, index: np.ndarray, words: str) -> Iterator[Step]:
    return iter(())
