"""Values of a model's variables along the batch axis, with a cache of what is computed from them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from nodes import ModelError
from nodes.expressions.expr import Constant, Expr, Setting, Variable, postorder
from nodes.expressions.ops import Call
from nodes.node import Node, replicates_in
from nodes.numerics.backend import NUMPY, Array, Backend

_DEEPEST_RECURSION = 100
"""A deeper expression is computed in a loop, to stay within Python's limit on recursion."""
_CALL_WORK = 15
"""A call, usually of a whole density, costs about this many plain operations."""


class State:
    """`rows` parallel settings of the variables: chains, posterior draws, replicate data sets, ...

    `state[expr]` has shape `(*expr.shape, rows)`, or `(*expr.shape, 1)` if all rows agree. Results are
    kept until one of their variables is set again, so whatever depends on the data alone is computed
    once. Arrays are shared, never copied: do not write into them.
    """

    def __init__(self, rows: int, values: Mapping[Any, Array] | None = None, xp: Backend = NUMPY) -> None:
        self.rows = rows
        self.xp = xp
        self._known: dict[Expr, Array] = dict(values or {})
        self._users: defaultdict[Variable, set[Expr]] = defaultdict(set)

    def __contains__(self, variable: Variable) -> bool:
        return variable in self._known

    def __setitem__(self, variable: Variable, value: Array) -> None:
        known = self._known
        for user in self._users.pop(variable, ()):
            if user in known:
                del known[user]
        known[variable] = value

    def __getitem__(self, expr: Expr) -> Array:
        value = self._known.get(expr)
        if value is not None:
            return value
        if expr.depth > _DEEPEST_RECURSION:
            for each in postorder([expr], lambda e: () if e in self._known else e.args):
                if each not in self._known:
                    self._compute(each)
            return self._known[expr]
        return self._compute(expr)

    def _compute(self, expr: Any) -> Array:
        """The sampler's innermost loop. Most expressions have one or two arguments, so those go without a list."""
        known = self._known
        args = expr.args
        if len(args) == 2:
            a, b = args
            value = expr.compute(
                self.xp,
                known[a] if a in known else self._compute(a),
                known[b] if b in known else self._compute(b),
            )
        elif len(args) == 1:
            (a,) = args
            value = expr.compute(self.xp, known[a] if a in known else self._compute(a))
        elif args:
            value = expr.compute(self.xp, *[known[a] if a in known else self._compute(a) for a in args])
        elif isinstance(expr, Constant | Setting):
            known[expr] = expr.batched
            return expr.batched
        else:
            raise ModelError(f"{expr.title} is not part of this model. Use the model's own nodes.")
        known[expr] = value
        users = self._users
        for variable in expr.variables:
            users[variable].add(expr)
        return value

    def full(self, expr: Expr) -> np.ndarray:
        """The value with every row spelt out."""
        value = self[expr]
        return value if value.shape[-1] == self.rows else np.broadcast_to(value, (*expr.shape, self.rows))

    def total(self, exprs: Iterable[Expr]) -> Array:
        """For each row, the sum of all the elements of `exprs`, such as log densities."""
        total = self.xp.zeros(self.rows)
        for expr in exprs:
            value = self[expr]
            total = total + value.reshape(-1, value.shape[-1]).sum(axis=0)
        return total

    def each(self, exprs: Mapping[str, Expr]) -> dict[str, Array]:
        """The values of named expressions, such as a node's parameters."""
        return {name: self[expr] for name, expr in exprs.items()}

    def put(self, variable: Variable, elements: np.ndarray, values: np.ndarray) -> None:
        """Set the elements at increasing flat positions."""
        if len(elements) < variable.size:
            merged = np.array(self.full(variable)).reshape(-1, self.rows)
            merged[elements] = values
            values = merged
        self[variable] = values.reshape(*variable.shape, self.rows)

    def variables(self) -> dict[Variable, Array]:
        """The value of each variable that has one."""
        return {key: value for key, value in self._known.items() if isinstance(key, Variable)}

    def take(self, rows: np.ndarray) -> State:
        """A new state made of these rows, which may repeat."""
        picked = {
            key: v if v.shape[-1] == 1 else v.take(rows, axis=-1) for key, v in self.variables().items()
        }
        return State(len(rows), picked)

    def draw(self, rng: np.random.Generator, node: Node) -> np.ndarray:
        """Fresh values of `node` given its parents, rounded if its data are."""
        node.require_proper()
        with np.errstate(all="ignore"):
            values = np.asarray(
                node.family.draw(rng, (*node.shape, self.rows), **self.each(node.params)), float
            )
            return values if node.intervals is None else node.intervals.rounded(values)

    def draw_replicates(self, rng: np.random.Generator, *exprs: Expr) -> None:
        """Draw afresh every `replicate()` that the expressions hold."""
        for replicate in replicates_in(*exprs):
            self[replicate] = self.draw(rng, replicate.node)


class MeteredState(State):
    """A state that counts the values it computes: a measure of work that is the same on every machine."""

    work = 0

    def _compute(self, expr: Any) -> Array:
        value = super()._compute(expr)
        self.work += value.size * (_CALL_WORK if isinstance(expr, Call) else 1)
        return value
