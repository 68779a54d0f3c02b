"""What each statement of another language became, and what was lost on the way."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from graphmod.model import Model
from nodes.distributions.custom import Custom
from nodes.expressions import ops
from nodes.expressions.expr import Expr, postorder
from nodes.expressions.user_functions import row_by_row
from nodes.factor import Factor
from nodes.node import Deterministic, Node
from nodes.numerics.backend import Array, Backend, Shape


@dataclass(eq=False)
class Statement:
    """`value` is the source's variable in terms of the `nodes` that were declared for it; None if it was left out."""

    name: str
    value: Expr | None
    nodes: Sequence[Node] = ()
    line: int | None = None
    lost: str = ""
    """What the user should know, besides what follows from the nodes. A clause, with no capital or full stop."""
    normalised: bool = True
    """Whether the other language's log density has the same constant as ours."""

    def record(self) -> dict[str, Any]:
        """The entry of `post.info["translation"]`. A statement that is kept has passed verification by then."""
        losses = [self.lost, *map(_lost_by, self.nodes), _lost_to(self._opaque_functions())]
        return {
            "name": self.name,
            "line": self.line,
            "became": self._became(),
            "lost": "; ".join(dict.fromkeys(filter(None, losses))),
            "verified": self.value is not None,
        }

    def _became(self) -> str:
        if self.nodes:
            return " and ".join(_described(node, self.name) for node in self.nodes)
        return "a note" if self.value is None else "a Deterministic"

    def _opaque_functions(self) -> list[Opaque]:
        """Those behind a named expression are reported with that."""
        roots = [value for node in self.nodes for value in node.params.values()]
        if isinstance(self.value, Deterministic):
            roots += self.value.args
        parts = postorder(roots, lambda expr: () if isinstance(expr, Deterministic) else expr.args)
        return [function for part in parts if isinstance(function := getattr(part, "function", None), Opaque)]


def _described(node: Node, statement: str) -> str:
    if isinstance(node, Factor):
        subjects = ", ".join(each.name for each in node.prior_of)
        return f"a prior factor on {subjects}" if subjects else "a likelihood factor"
    name = "" if node.name == statement else f" {node.name}"
    kind = "node with a numerical CDF" if isinstance(node, Custom) else f"{node.family.name} node"
    return f"the {kind}{name}" if name else f"{'an' if kind[0] in 'AEIOaeiou' else 'a'} {kind}"


def _lost_by(node: Node) -> str:
    if isinstance(node, Factor) and node.role == "likelihood":
        return "its data have no π, so they are not checked, and the model cannot be simulated"
    weighs_on_parents = not node.family.normalised and any(value.variables for value in node.params.values())
    return "the model cannot be simulated" if weighs_on_parents else ""


def _lost_to(functions: Sequence[Opaque]) -> str:
    if not functions:
        return ""
    names = ", ".join(dict.fromkeys(function.name for function in functions))
    return (
        f"it goes through an opaque function ({names}), which is slow, and hides covariates from the probes"
    )


def model_from(statements: Sequence[Statement]) -> Model:
    """The model of all the statements, which remembers how they were translated."""
    named = [each.value for each in statements if isinstance(each.value, Deterministic)]
    model = Model([node for each in statements for node in each.nodes], named)
    model.translation = [each.record() for each in statements]
    return model


class Opaque:
    """An operation that has no rule, run by its own language. `function` takes and gives the arrays of one draw."""

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self.name = name
        self.function = function

    def __call__(self, xp: Backend, *values: Array) -> Array:
        return row_by_row(self.function, xp, *values)

    def of(self, args: Sequence[Expr], shape: Shape, pointwise: bool = False) -> Expr:
        """The expression for its result. `pointwise` promises that it works element by element."""
        return ops.Call(self, args, shape, pointwise).folded()
