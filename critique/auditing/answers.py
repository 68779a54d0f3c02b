"""The user's answers, and what a finding does to them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from critique.influence import Finding
from critique.shared.quantities import read_quantities
from critique.shared.subject import Subject
from graphmod import Posterior
from nodes import Expr, ModelError

_MOVES = 0.25
"""A shift of this many posterior sds takes a 95% interval's error on one side from 2.5% to 4.4%."""
_WIDENS = 1.15
"""So does an interval that is too narrow by this factor, on each side."""
_MOST_COEFFICIENTS = 50
"""A larger root is a plate of effects."""


def read_answers(post: Posterior, subject: Subject, of: Any) -> dict[str, Expr]:
    """`of` in the nodes of `subject.post`. By default the top-level parameters, or failing those every unknown."""
    if of is not None:
        answers = read_quantities(post, of)
        known = [name for name, expr in answers.items() if not expr.variables]
        if known:
            raise ModelError(
                f"of[{known[0]!r}] is a fixed number, which nothing can move. Give a node or an expression."
            )
        return {name: subject.expression(expr) for name, expr in answers.items()}
    model = subject.post.model
    roots = [node for node in model.unknown if model.is_root(node) and node.family.components() is None]
    parameters = [node for node in roots if node.size <= _MOST_COEFFICIENTS and model.joint.children[node]]
    return read_quantities(subject.post, parameters or None)


@dataclass(frozen=True)
class Consequence:
    """The largest move of an answer's mean, in posterior sds, and the largest change in the width of its interval."""

    change: str
    """What would cause them, as the subject of a sentence."""
    shift: float = np.nan
    shifted: str | None = None
    widening: float = np.nan
    widened: str | None = None
    is_rough: bool = False
    """Whether they come from one step towards the larger model, and not from a fit of it."""
    is_complete: bool = True
    """Whether nothing that might matter is left unknown."""
    obstacle: str = ""
    """What kept it from being complete, to follow "could not be estimated"."""

    @classmethod
    def of(cls, finding: Finding, refit_would_help: bool) -> Consequence | None:
        """From the influence of a tail or a bound; None if there is neither."""
        if not finding.change:
            return None
        change = "Moving the bound out" if "bound" in finding.change else "A heavier tail"
        if finding.reliable and np.isfinite(finding.shift):
            return cls(change, finding.shift, finding.quantity)
        if refit_would_help:
            return cls(change, is_complete=False, obstacle=" without a refit (refit=True)")
        return cls(
            change, is_complete=False, obstacle=f": {finding.reason.rstrip('.')}" if finding.reason else ""
        )

    @property
    def moves(self) -> bool:
        return bool(abs(self.shift) >= _MOVES)

    @property
    def widens(self) -> bool:
        return bool(abs(np.log(self.widening)) >= np.log(_WIDENS))

    @property
    def matters(self) -> bool | None:
        """Whether an answer changes; None if that is not known."""
        if self.moves or self.widens:
            return True
        return False if self.is_complete else None
