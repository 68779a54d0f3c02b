"""Put the nodes in the place of their stand-ins, and give expressions the names that the user gave them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from graphmod.importers.declaration import Declaration
from graphmod.importers.numpyro.names import Names
from nodes import Deterministic
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, Op, postorder


class Binding:
    """`binding[stand_in] = node`, and then `binding(expr)` is in terms of nodes.

    `named` gives the name of each expression that is a deterministic site.
    """

    def __init__(self, names: Names, named: Mapping[Expr, str]) -> None:
        self._names = names
        self._named = named
        self._done: dict[Expr, Expr] = {}

    def __setitem__(self, stand_in: Expr, value: Expr) -> None:
        self._done[stand_in] = value

    def __call__(self, expr: Expr) -> Expr:
        for part in postorder([expr], lambda each: () if each in self._done else each.args):
            if part not in self._done:
                self._done[part] = self._rebuilt(part)
        return self._done[expr]

    def _rebuilt(self, expr: Expr) -> Expr:
        if not isinstance(expr, Op):
            return self._names.constant(expr) if isinstance(expr, Constant) else expr
        args = [self._done[arg] for arg in expr.args]
        if isinstance(expr, ops.Take):
            result = ops.take(args[0], expr.index, self._names.index(expr))
        else:
            result = expr.with_args(*args)
        return Deterministic(self._named[expr], result) if expr in self._named else result

    def within(self, value: Any) -> Any:
        """A declaration, or one of its keywords, with every expression in it bound."""
        if isinstance(value, Declaration):
            return replace(value, keywords={key: self.within(each) for key, each in value.keywords.items()})
        if isinstance(value, list):
            return [self.within(each) for each in value]
        return self(value) if isinstance(value, Expr) else value


def expressions_in(value: Any) -> Iterator[Expr]:
    """Those of a declaration, or of one of its keywords."""
    if isinstance(value, Declaration):
        value = list(value.keywords.values())
    if isinstance(value, list):
        for each in value:
            yield from expressions_in(each)
    elif isinstance(value, Expr):
        yield value
