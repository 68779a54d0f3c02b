"""Which of a node's ancestors set its spread, and which its level. The family's traits say which parameters do."""

from __future__ import annotations

import numpy as np

from graphmod import Posterior
from nodes import Expr, Node
from nodes.expressions.expr import Variable

_PROBES = 4
"""The draws at which an expression is tried. One alone might be a special case."""
_NUDGE = 1e-3
"""A relative change that is far above rounding, and seldom leaves a parameter's range."""
_ROUNDING = 1e-10
"""A smaller relative change is rounding error."""


def chief_spread(node: Node) -> list[Expr]:
    """What must adapt to absorb any overall spread: the first parameter that sets nothing else, or failing that all."""
    family = node.family
    apart = [name for name in family.spread if name not in family.level]
    return [node.params[name] for name in apart[:1] or family.spread]


def chief_level(node: Node) -> list[Expr]:
    """What must adapt to absorb any overall level."""
    return [node.params[name] for name in node.family.level[:1]]


def spread_setters(post: Posterior, node: Node) -> set[Variable]:
    """The nodes that the spread is computed from.

    In a gamma or beta regression one parameter holds both the predictor and the spread. The coefficients, which
    move the mean and enter only what differs between the elements, are then no spread setters.
    """
    family = node.family
    setters = {variable for name in family.spread for variable in node.params[name].variables}
    shared = [node.params[name] for name in family.spread if name in family.level]
    centre = family.centre(**node.params)
    if not shared or centre is None:
        return setters
    common = [value for value in node.params.values() if not _differs(post, value)]
    candidates = setters.difference(*(value.variables for value in common))
    return setters - {variable for variable in candidates if _moves(post, variable, centre)}


def _differs(post: Posterior, expr: Expr) -> bool:
    """Whether the value differs between the elements."""
    values = post.map(lambda state: state[expr], [expr], _PROBES).reshape(expr.size, -1)
    return bool((values != values[0]).any())


@np.errstate(all="ignore")
def _moves(post: Posterior, variable: Variable, expr: Expr) -> bool:
    if variable not in expr.variables:
        return False
    state = post.state(post.spaced(_PROBES), expr.variables)
    before = state[expr]
    state[variable] = state[variable] * (1 - _NUDGE)
    return not np.allclose(state[expr], before, rtol=_ROUNDING, atol=0)
