"""Values of a model's variables along the batch axis, with a cache of what is computed from them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from nodes import ModelError
from nodes.backend import NUMPY, Array, Backend
from nodes.expr import Constant, Expr, Op, Setting, Variable
from nodes.node import Node, Replicate


class State:
    """`rows` parallel settings of the variables: chains, posterior draws, replicate data sets, ...

    `state[expr]` has shape `(*expr.shape, rows)`, or `(*expr.shape, 1)` if all rows agree. Results are
    kept until one of their variables is set again, so whatever depends on the data alone is computed
    once. Arrays are shared, never copied: do not write into them.
    """

    def __init__(self, rows: int, values: Mapping[Any, Array] | None = None, xp: Backend = NUMPY) -> None:
        self.rows, self.xp = rows, xp
        self._known: dict[Expr, Array] = dict(values or {})
        self._users: defaultdict[Variable, set[Expr]] = defaultdict(set)

    def __contains__(self, variable: Variable) -> bool:
        return variable in self._known

    def __setitem__(self, variable: Variable, value: Array) -> None:
        for user in self._users.pop(variable, ()):
            self._known.pop(user, None)
        self._known[variable] = value

    def __getitem__(self, expr: Expr) -> Array:
        known = self._known
        value = known.get(expr)
        pending = [expr] if value is None else []
        while pending:
            top = pending[-1]
            if not isinstance(top, Op):
                if not isinstance(top, Constant | Setting):
                    raise ModelError(f"{top.title} is not part of this model. Use the model's own nodes.")
                value = known[pending.pop()] = top.batched
                continue
            values = []
            for arg in top.args:
                value = known.get(arg)
                if value is None:
                    pending.append(arg)
                    break
                values.append(value)
            else:
                value = known[pending.pop()] = top.compute(self.xp, *values)
                for variable in top.variables:
                    self._users[variable].add(top)
        return value

    def full(self, expr: Expr) -> np.ndarray:
        """The value with every row spelt out."""
        value = self[expr]
        return value if value.shape[-1] == self.rows else np.broadcast_to(value, (*expr.shape, self.rows))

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
        """Fresh values of `node` given its parents."""
        node.require_proper()
        with np.errstate(all="ignore"):
            return np.asarray(
                node.family.draw(rng, (*node.shape, self.rows), **self.each(node.params)), float
            )

    def draw_replicates(self, rng: np.random.Generator, expr: Expr) -> None:
        """Draw afresh every `replicate()` that `expr` holds."""
        for variable in sorted(
            (v for v in expr.variables if isinstance(v, Replicate)), key=lambda v: v.serial
        ):
            self[variable] = self.draw(rng, variable.node)
