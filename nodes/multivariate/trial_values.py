"""Values that a matrix can take. They show what its form does not, such as whether it is triangular."""

from __future__ import annotations

import numpy as np

from nodes.expressions import ops
from nodes.expressions.expr import Expr, Variable, evaluate, subexpressions
from nodes.multivariate.charts import Charted
from nodes.node import Node
from nodes.numerics.support import Unconstrained

_HALF_LINE = np.log(100.0)
"""A scale is tried from a hundredth to a hundred, which is as much as can be said without its prior."""


def trial_values(expr: Expr, count: int) -> np.ndarray:
    """`expr` at `count` scattered values of its variables, along a first axis. They are always the same.

    They are NaN if it holds a user's function, which may not bear arbitrary values.
    """
    parts = subexpressions(expr)
    if any(isinstance(part, ops.Call) for part in parts):
        return np.full((count, *expr.shape), np.nan)
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        values = {part: _scattered(part, count, rng) for part in parts if isinstance(part, Variable)}
        return np.moveaxis(np.broadcast_to(evaluate(expr, values), (*expr.shape, count)), -1, 0)


def _scattered(variable: Variable, count: int, rng: np.random.Generator) -> np.ndarray:
    noise = rng.uniform(-1.0, 1.0, (*variable.shape, count))
    if isinstance(variable, Node) and isinstance(variable.family, Charted):
        params = {name: np.moveaxis(trial_values(p, count), 0, -1) for name, p in variable.params.items()}
        values = variable.family.start(rng, noise, **params)
    else:
        low, high = variable.range
        reach = np.where(np.isfinite(low) == np.isfinite(high), 1.0, _HALF_LINE)
        values = Unconstrained(low, high).from_free(noise * reach)[0]
    if variable.integer:
        values = np.round(values)
    if isinstance(variable, Node) and variable.observed is not None:
        values = np.where(variable.missing[..., None], values, variable.observed[..., None])
    return values
