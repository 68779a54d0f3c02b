"""Expressions as functions of some of their variables, and recursions that are made of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from nodes.errors import ModelError
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, Op, Variable, postorder, subexpressions, substitute
from nodes.numerics.backend import Array, Backend

Step = Callable[[list[Expr], list[Expr]], tuple[Sequence[Expr], Sequence[Expr]]]
"""From what is carried and one item of each sequence, what to carry on and what to put out."""


class Formula:
    """`outputs` as a function of `inputs`, which runs under any backend and can be pickled."""

    def __init__(self, inputs: Sequence[Variable], outputs: Sequence[Expr]) -> None:
        self.inputs = list(inputs)
        self._parts = subexpressions(*outputs)
        self.outputs = list(outputs)

    @classmethod
    def closed(cls, inputs: Sequence[Variable], outputs: Sequence[Expr]) -> tuple[Formula, list[Expr]]:
        """The formula, and the largest parts that depend on other variables alone. It takes those as further inputs."""
        own = frozenset(inputs)
        parts = postorder(outputs, lambda expr: expr.args if expr.variables & own else ())
        outer = [part for part in parts if part.variables and not part.variables & own]
        stand_ins = [Variable(part.title, part.shape) for part in outer]
        done: dict[Expr, Expr] = dict(zip(outer, stand_ins, strict=True))
        return cls([*inputs, *stand_ins], [substitute(output, done) for output in outputs]), outer

    def __call__(self, xp: Backend, *values: Array) -> list[Array]:
        known: dict[Expr, Array] = dict(zip(self.inputs, values, strict=True))
        for part in self._parts:
            if isinstance(part, Op):
                known[part] = part.compute(xp, *[known[arg] for arg in part.args])
            elif isinstance(part, Constant):
                known[part] = xp.asarray(part.batched)
        return [known[output] for output in self.outputs]


class _Loop:
    """Takes the first values, the sequences and the outer parts. Gives each step's outputs, flat and side by side."""

    def __init__(self, step: Formula, carried: int, sequences: int, length: int) -> None:
        self.step = step
        self.carried = carried
        self.sequences = sequences
        self.length = length

    def __call__(self, xp: Backend, *values: Array) -> Array:
        rows = max(value.shape[-1] for value in values)
        sequences = list(values[self.carried :][: self.sequences])
        outer = values[self.carried + self.sequences :]

        def in_full(arrays: Sequence[Array]) -> list[Array]:
            return [
                array if array.shape[-1] == rows else xp.broadcast_to(array, (*array.shape[:-1], rows))
                for array in arrays
            ]

        def advance(carried: list[Array], items: list[Array]) -> tuple[list[Array], list[Array]]:
            results = in_full(self.step(xp, *carried, *items, *outer))
            return results[: self.carried], results

        _, outputs = xp.scan(advance, in_full(values[: self.carried]), sequences, self.length)
        return xp.concatenate([output.reshape(self.length, -1, rows) for output in outputs], axis=1)


def _item_of(sequence: Expr) -> Variable:
    """A stand-in that can serve as an index wherever the items themselves could."""
    low, high = sequence.range
    item = Variable("an item of a sequence", sequence.shape[1:], low.min(axis=0), high.max(axis=0))
    item.integer = sequence.integer
    return item


def recursion(
    step: Step, first: Sequence[Expr], sequences: Sequence[Expr], length: int
) -> tuple[list[Expr], list[Expr]]:
    """What is carried after each of `length` steps, and what each puts out, with the steps along a new first axis.

    `step` is called once, on stand-ins, and may use any other expression. It gets the `sequences` along their first
    axis. The cost of a value is linear in `length`. Analysis takes every result to depend on every input.
    """
    carried = [Variable("a carried value", each.shape) for each in first]
    items = [_item_of(sequence) for sequence in sequences]
    onward, outputs = step(list(carried), list(items))
    for before, after in zip(carried, onward, strict=True):
        if before.shape != after.shape:
            raise ModelError(
                f"a recursion carries a value of shape {before.shape} into one of shape {after.shape}. "
                "Give the first value the shape of the later ones."
            )
    results = [*onward, *outputs]
    formula, outer = Formula.closed([*carried, *items], results)
    loop = _Loop(formula, len(carried), len(items), length)
    args = [*first, *(sequence[:length] for sequence in sequences), *outer]
    whole = ops.Call(loop, args, (length, sum(result.size for result in results))).folded()
    paths = []
    start = 0
    for result in results:
        paths.append(whole[:, start : start + result.size].reshape(length, *result.shape))
        start += result.size
    return paths[: len(carried)], paths[len(carried) :]
