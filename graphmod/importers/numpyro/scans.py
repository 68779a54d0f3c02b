"""A scan as whole arrays over its steps. Only a value that feeds on itself needs a loop.

A carried value that is just an earlier datum or site becomes a look-up with a lag. Each element of a result then
reads only the few elements that it depends on.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from graphmod.importers.numpyro import calls, values
from graphmod.importers.numpyro.values import Later, Unusable, Value
from graphmod.importers.rearrange import rearranged
from graphmod.importers.simplify import picked
from nodes.expressions import formula, ops
from nodes.expressions.expr import Expr, Variable


class Body(Protocol):
    def output(self, number: int) -> Value: ...


class Scan:
    """The body's inputs that change are numbered together: first what is carried, then the sequences.

    `run(number, inputs)` runs that one of the equation's jaxprs.
    """

    def __init__(
        self, equation: Any, inputs: list[Value], run: Callable[[int, Sequence[Value | Later]], Body]
    ) -> None:
        self._run = run
        self._length = equation.params["length"]
        fixed, self._carried = calls.scan_inputs(equation)
        self._order = slice(None, None, -1 if equation.params["reverse"] else 1)
        self._fixed = inputs[:fixed]
        self._given = [values.usable(each) for each in inputs[len(self._fixed) :]]
        self._after: dict[int, Expr | Unusable] = {}
        """For each carried value, what it is after each step."""

    def output(self, number: int) -> Value:
        if number >= self._carried:
            return self._all_steps.output(number)
        after = self._after_steps(number)
        if isinstance(after, Unusable):
            return after
        return picked(after, ops.positions(after.shape)[self._order][-1])

    @cached_property
    def _all_steps(self) -> Body:
        changing = [partial(self._into_steps, number) for number in range(len(self._given))]
        return self._run(calls.ALL_STEPS, [*self._fixed, *changing])

    def _into_steps(self, number: int) -> Expr | Unusable:
        """What each step gets as this input."""
        given = self._given[number]
        if number >= self._carried or isinstance(given, Unusable):
            return given
        after = self._after_steps(number)
        if isinstance(after, Unusable):
            return after
        order = self._order
        return rearranged(
            [given, after], lambda first, rest: np.concatenate([[first], rest[order][:-1]])[order]
        )

    def _after_steps(self, number: int) -> Expr | Unusable:
        if number not in self._after:
            if loop := self._loop_of(number):
                self._after.update(zip(loop, self._looped(loop), strict=True))
            else:
                self._after[number] = values.usable(self._all_steps.output(number))
        return self._after[number]

    @cached_property
    def _stand_ins(self) -> list[Expr | Unusable]:
        return [
            each
            if isinstance(each, Unusable)
            else Variable("an input", each.shape[number >= self._carried :])
            for number, each in enumerate(self._given)
        ]

    @cached_property
    def _one_step(self) -> Body:
        return self._run(0, [*self._fixed, *self._stand_ins])

    def _reads(self, number: int) -> list[int]:
        """The inputs from which the next value of this one is computed."""
        following = self._one_step.output(number) if number < self._carried else None
        if not isinstance(following, Expr):
            return []
        return [i for i, each in enumerate(self._stand_ins) if each in following.variables]

    def _reached(self, number: int) -> set[int]:
        """The inputs that enter the value of this one, however many steps before."""
        reached: set[int] = set()
        pending = self._reads(number)
        while pending:
            other = pending.pop()
            if other not in reached:
                reached.add(other)
                pending += self._reads(other)
        return reached

    def _loop_of(self, number: int) -> list[int]:
        """The carried values that both feed this one and feed on it."""
        return [other for other in sorted(self._reached(number)) if number in self._reached(other)]

    def _looped(self, loop: list[int]) -> Sequence[Expr | Unusable]:
        others = sorted({other for number in loop for other in self._reads(number)} - set(loop))
        sequences = [self._into_steps(other) for other in others]
        if lacking := [each for each in sequences if isinstance(each, Unusable)]:
            return lacking[:1] * len(loop)

        def step(carried: list[Expr], items: list[Expr]) -> tuple[list[Expr], list[Expr]]:
            inputs = list(self._stand_ins)
            for number, value in zip([*loop, *others], [*carried, *items], strict=True):
                inputs[number] = value
            body = self._run(0, [*self._fixed, *inputs])
            return [values.expression(body.output(number)) for number in loop], []

        first = [values.expression(self._given[number]) for number in loop]
        in_order = [values.expression(each)[self._order] for each in sequences]
        paths, _ = formula.recursion(step, first, in_order, self._length)
        return [path[self._order] for path in paths]
