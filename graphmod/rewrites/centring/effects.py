"""An effect as far as it has been recognised, and the means to follow it further."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from graphmod.structure.graph import Graph
from nodes import Deterministic, Expr, Node
from nodes.expressions import ops
from nodes.expressions.expr import Variable, subexpressions
from nodes.numerics.backend import Shape


@dataclass(frozen=True, eq=False)
class Use:
    """`expr` is the effect at the flat positions `index`, plus the terms in `rest`."""

    expr: Expr
    index: np.ndarray
    index_name: str | None = None
    rest: tuple[Expr, ...] = ()


@dataclass(frozen=True, eq=False)
class Effect:
    """A standardised node that is used only as `location + scale * z`, or `location + scale @ z` for vectors."""

    z: Node
    layout: np.ndarray
    """The flat position in z of each element of the effect. The components of vectors are on the last axis."""
    uses: list[Use]
    scale: Expr
    is_vector: bool = False
    location: Expr | None = None

    @property
    def shape(self) -> Shape:
        return self.layout.shape


class Usage:
    """What takes each expression of a model as an argument or a parameter, and which expressions have a name."""

    def __init__(self, model: Graph) -> None:
        self.users: dict[Expr, list[Expr]] = defaultdict(list)
        for node in model.stochastic:
            for value in node.params.values():
                self.users[value].append(node)
        for expr in subexpressions(*list(self.users)):
            for arg in expr.args:
                self.users[arg].append(expr)
        self.holders: dict[Expr, list[Deterministic]] = defaultdict(list)
        """The `Deterministic` nodes that hold an expression, or a look-up in it."""
        self.places = {plate: place for place, plate in enumerate(model.nodes.values())}
        for plate in self.places:
            if isinstance(plate, Deterministic):
                held = plate.args[0]
                self.holders[held.args[0] if isinstance(held, ops.Take) else held].append(plate)

    def meetings(self, uses: list[Use]) -> list[tuple[Use, Expr]]:
        """Each use after any look-ups, with the operation or node that then takes it."""
        found = []
        pending = list(uses)
        while pending:
            use = pending.pop()
            for user in self.users[use.expr]:
                if isinstance(user, ops.Take):
                    index = np.asarray(use.index.ravel()[user.index])
                    pending.append(Use(user, index, user.index_name or use.index_name))
                else:
                    found.append((use, user))
        return found


@dataclass(eq=False)
class Search:
    """The state of the search for the effect that one standardised node stands for."""

    z: Node
    usage: Usage
    below: set[Variable]
    """z and its descendants: the nodes that centring would change."""
    reads: set[Variable] = field(default_factory=set)
    """The variables of every operand that was looked at."""

    def operand(self, user: Expr, known: Expr) -> Expr:
        """The other argument of an operation that takes `known`."""
        other = user.args[user.args[0] is known]
        self.reads |= other.variables
        return other


def applies(expr: Expr, function: str) -> bool:
    """Whether `expr` is this element-wise function."""
    return isinstance(expr, ops.Elementwise) and expr.function == function
