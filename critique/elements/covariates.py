"""Find the covariates that a node's parameter expressions hold."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from critique.elements.walk import Step, below, leaves
from nodes import Expr, Node
from nodes.expressions.expr import Constant

_MOST_FOUND = 60
"""The search stops at this many covariates: only a few are used in the end."""

Descent = Callable[[Step], Iterable[Step]]


@dataclass(frozen=True, eq=False)
class Covariate:
    """A number for each element that has a uniform, NaN where it is not known."""

    name: str
    values: np.ndarray
    named: bool = True
    """Whether the name is the user's, and not a description."""
    levels: tuple[str, ...] | None = None
    """For a factor, what its values 0, 1, ... stand for."""


def find_covariates(node: Node, kept: np.ndarray, descend: Descent = below) -> list[Covariate]:
    """The known values that vary over the elements `kept` and enter their parameters.

    A canonical parameter may hold log(exposure) where the user wrote exposure. That is one covariate, on
    the canonical scale and under the user's name.
    """
    found = search(node, node.params, kept, descend)
    rewritten = {name: value for name, value in node.declared.items() if value is not node.params.get(name)}
    for written in search(node, rewritten, kept, descend):
        for i, other in enumerate(found):
            if sign := direction(written.values, other.values):
                if written.named and not other.named:
                    found[i] = Covariate(written.name, sign * other.values, written.named)
                break
        else:
            found.append(written)
    return found


def direction(a: np.ndarray, b: np.ndarray) -> int:
    """1 or -1 if `b` is an increasing or decreasing function of `a`, else 0."""
    known = np.isfinite(a) & np.isfinite(b)
    ranks = [np.unique(x[known], return_inverse=True)[1] for x in (a, b, -b)]
    return 1 if np.array_equal(ranks[0], ranks[1]) else -int(np.array_equal(ranks[0], ranks[2]))


def search(node: Node, parameters: dict[str, Expr], kept: np.ndarray, descend: Descent) -> list[Covariate]:
    """Those in some of the parameters, as they are."""
    found: list[Covariate] = []
    for step in leaves(node, parameters, kept, descend):
        known = step.expr.value if isinstance(step.expr, Constant) else getattr(step.expr, "observed", None)
        if known is None:
            continue
        values = known.ravel()[step.index]
        values = np.where(np.isfinite(values), values, np.nan)
        if np.fmax.reduce(values) > np.fmin.reduce(values):
            name = _name(step)
            found.append(Covariate(step.words if name is None else str(name), values, name is not None))
        if len(found) == _MOST_FOUND:
            break
    return found


def _name(step: Step) -> str | None:
    """The name of the column that is read, be it on its own or one of a frame's."""
    columns = getattr(step.expr, "columns", None)
    if columns and np.ptp(places := step.index % len(columns)) == 0:
        return columns[places[0]]
    return getattr(step.expr, "name", None)
