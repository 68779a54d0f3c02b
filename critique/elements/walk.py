"""Follow a node's parameters down to the known values and the plates that each of its elements reads."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import singledispatch

import numpy as np

from nodes import Expr, Node
from nodes.declaration import fits
from nodes.expressions import ops
from nodes.expressions.expr import Constant

MOST_COLUMNS = 40
"""The walk reads this many columns of one matrix or sum: only a few covariates are used in the end."""
_MOST_STEPS = 2000
"""It visits at most this many expressions, so that a deep one cannot stall a check."""


@dataclass(frozen=True, eq=False)
class Step:
    """An expression, and the flat position in it that each element of the node reads."""

    expr: Expr
    index: np.ndarray
    words: str
    """What to call a constant here that has no name."""
    index_name: str | None = None
    """The name of the column that the index came from, if any."""

    def to(self, expr: Expr, index: np.ndarray, words: str | None = None) -> Step:
        return replace(self, expr=expr, index=index, words=words or self.words)


@singledispatch
def _below(op: Expr, step: Step) -> Iterator[Step]:
    """By default, arguments are matched to the result by broadcasting."""
    function = getattr(op, "function", None)
    for i, arg in enumerate(op.args):
        if arg.size > 1 and fits(arg.shape, op.shape):
            words = step.words
            if function == "multiply" and (partner := _names(op.args[1 - i])):
                words = f"the covariate that multiplies {partner}"
            elif function == "add" and isinstance(arg, Constant):
                words = f"the offset added to {_names(op)}"
            yield step.to(arg, np.broadcast_to(ops.positions(arg.shape), op.shape).ravel()[step.index], words)


@_below.register
def _(op: ops.Take, step: Step) -> Iterator[Step]:
    yield Step(op.args[0], op.index.ravel()[step.index], step.words, op.index_name or step.index_name)


@_below.register
def _(op: ops.Select, step: Step) -> Iterator[Step]:
    options = np.broadcast_to(op.choices, (*op.shape, op.choices.shape[-1])).reshape(op.size, -1)
    return (step.to(op.args[0], option[step.index]) for option in options.T[:MOST_COLUMNS])


@_below.register
def _(op: ops.Stack, step: Step) -> Iterator[Step]:
    places = np.expand_dims(ops.positions(op.args[0].shape), op.axis)
    within = np.broadcast_to(places, op.shape).ravel()[step.index]
    return (step.to(part, within) for part in op.args[:MOST_COLUMNS])


@_below.register
def _(op: ops.Reduce, step: Step) -> Iterator[Step]:
    source = op.args[0]
    terms = np.moveaxis(ops.positions(source.shape), op.axes, range(len(op.axes))).reshape(-1, op.size)
    return (step.to(source, term[step.index]) for term in terms[:MOST_COLUMNS])


@_below.register
def _(op: ops.MatMul, step: Step) -> Iterator[Step]:
    left, right = op.args
    row, column = np.divmod(step.index, op.shape[1])
    for j in range(min(left.shape[1], MOST_COLUMNS)):
        yield step.to(
            left, row * left.shape[1] + j, f"column {j} of the matrix that multiplies {_names(right)}"
        )
        yield step.to(
            right, j * op.shape[1] + column, f"row {j} of the matrix that multiplies {_names(left)}"
        )


@_below.register
def _(op: ops.Linear, step: Step) -> Iterator[Step]:
    return iter(())


def below(step: Step) -> Iterable[Step]:
    """The steps into the arguments of an operation."""
    return _below(step.expr, step)


def leaves(
    node: Node,
    parameters: dict[str, Expr],
    kept: np.ndarray,
    descend: Callable[[Step], Iterable[Step]] = below,
) -> Iterator[Step]:
    """The constants and the nodes, other than scalars, that the elements `kept` read, in the order written."""
    pending = deque(step for name, expr in parameters.items() for step in _first(node, name, expr, kept))
    seen = set()
    for _ in range(_MOST_STEPS):
        if not pending:
            return
        step = pending.popleft()
        if step.expr.size == 1 or (key := (id(step.expr), hash(step.index.tobytes()))) in seen:
            continue
        seen.add(key)
        if isinstance(step.expr, Constant | Node):
            yield step
        else:
            pending.extendleft(reversed(list(descend(step))))


def _first(node: Node, name: str, expr: Expr, kept: np.ndarray) -> Iterator[Step]:
    words = f"the known {name}" if isinstance(expr, Constant) else f"the covariate in the {name}"
    surplus = node.family.parameter_ndim.get(name, 0) - node.family.event_ndim
    places = ops.positions(expr.shape)
    layers = [places.reshape((*expr.shape, *[1] * max(-surplus, 0)))]
    if surplus > 0:
        layers = list(np.moveaxis(places, -1, 0)[:MOST_COLUMNS]) if not node.family.event_ndim else []
    for layer in layers:
        if fits(layer.shape, node.shape):
            yield Step(expr, np.broadcast_to(layer, node.shape).ravel()[kept], words)


def _names(expr: Expr) -> str:
    return " and ".join(sorted(variable.name for variable in expr.variables)[:3])
