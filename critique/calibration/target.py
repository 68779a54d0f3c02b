"""A discrepancy to calibrate, from an expression or a PDM."""

from __future__ import annotations

from typing import Any

import numpy as np

from critique.pdms.result import PDM
from critique.shared import budgets
from critique.shared.quantities import Quantities, Statistic
from critique.shared.subject import Subject
from graphmod import Posterior
from nodes import Deterministic, Expr, ModelError
from nodes.expressions import ops
from nodes.expressions.expr import subexpressions
from nodes.plate import Plate


class Target:
    """A discrepancy: how to compute it in a state, and its name and labels."""

    plate: Plate

    def __init__(self, name: str, item: Any, subject: Subject) -> None:
        self.pdm = item if isinstance(item, PDM) else None
        if self.pdm is not None:
            if not np.isfinite(self.pdm.values).any():
                raise ModelError(f"This PDM has no values to calibrate: {self.pdm.reason}.")
            self.plate = Deterministic(f"PDM {name}".removesuffix(" discrepancy"), 0.5)
            self.quantity: Expr | Statistic = self.pdm.statistic
            return
        expr: Expr = subject.expression(item)
        if not expr.variables:
            raise ModelError(
                f"The {name} is a constant. Write it in the nodes: the node y, not the array of its data."
            )
        self.plate = expr if isinstance(expr, Plate) else Deterministic(str(name), expr, labels=_labels(expr))
        self.quantity = expr

    def observed(self, post: Posterior, rng: np.random.Generator) -> np.ndarray:
        if self.pdm is not None:
            return np.reshape(self.pdm.values, (-1, 1, 1))
        draws = budgets.CALIBRATION.allows(self.plate.size)
        return Quantities({self.plate.name: self.quantity}).over(post, draws, rng).T[..., None]


def _labels(expr: Expr) -> Any:
    """The labels that the expression's nodes of its own shape agree on, if it is element-wise in them."""
    reorders = any(
        isinstance(part, ops.Take) and part.args[0].shape == expr.shape for part in subexpressions(expr)
    )
    found = {
        v.labels for v in expr.variables if isinstance(v, Plate) and v.shape == expr.shape and any(v.labels)
    }
    return found.pop() if len(found) == 1 and not reorders else None
