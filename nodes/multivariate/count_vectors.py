"""What the families share whose counts, along the last axis, sum to a number of trials."""

from typing import Any

import numpy as np

from nodes.distributions.shared import (
    TINY,
    from_here_on,
)
from nodes.errors import ModelError, first_offender
from nodes.expressions import ops
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.multivariate.charts import check_whole_draws
from nodes.multivariate.dirichlet import after
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import COUNT


class CountVector(Family):
    """Counts of `k` categories that sum to `n`. The parameter named by `weights` has an entry for each."""

    support = COUNT
    event_ndim = 1
    constrained = True
    has_quantile = False
    base_parameters = bound_parameters = ("n",)
    weights = ""

    def __init__(self, k: int) -> None:
        self.k = k

    def one_against(self, own: Any, others: Any) -> tuple[Family, dict[str, Any]]:
        """The family, and its parameters but `n`, of a count with the weight `own` against the weight `others`."""
        raise NotImplementedError

    def event_shape(self, **shapes: Shape) -> Shape:
        return (self.k,)

    def bounds(self, n: Any, **params: Any) -> tuple[Any, Any]:
        return 0.0, n[..., None] if isinstance(n, Expr) else n[..., None, :]

    def valid_value(self, xp: Backend, x: Array, **params: Array) -> Array:
        return COUNT.contains(xp, x).all(axis=-2) & (x.sum(axis=-2) == params["n"])

    def log_base(self, xp: Backend, x: Array, n: Array) -> Array:
        return xp.gammaln(n + 1) - xp.gammaln(x + 1).sum(axis=-2)

    def draw(self, rng: np.random.Generator, size: Shape, /, n: Array, **params: Array) -> Array:
        weights = params[self.weights]
        later = after(weights)
        counts = np.empty(size)
        left = n
        for j in range(self.k - 1):
            family, given = self.one_against(weights[..., j, :], later[..., j, :])
            counts[..., j, :] = family.draw(rng, (*size[:-2], size[-1]), n=left, **given)
            left = left - counts[..., j, :]
        counts[..., -1, :] = left
        return counts

    def pivot(self, rng: np.random.Generator, x: Array, **params: Array) -> Tails:
        """Each count given the earlier ones. The last is what they leave, so it has no pivot."""
        weights = params[self.weights]
        x = np.broadcast_to(x, np.broadcast_shapes(x.shape, weights.shape))
        family, given = self.one_against(weights[..., :-1, :], after(weights)[..., :-1, :])
        tails = family.pivot(rng, x[..., :-1, :], n=from_here_on(x)[..., :-1, :], **given)
        spent = np.full(x[..., :1, :].shape, np.nan)
        cdf, sf = (np.concatenate([tail, spent], axis=-2) for tail in tails)
        return cdf, sf

    def local_prior(self, x: Expr, **params: Expr) -> tuple[Family, dict[str, Expr]]:
        """Each count against all the others together. Given each of them, it would be certain."""
        weights = params[self.weights]
        others = ops.reduce("sum", weights, -1)[..., None] - weights
        family, given = self.one_against(weights, ops.elementwise("maximum", others, TINY))
        return family, {"n": params["n"][..., None], **given}

    def mean(self, n: Expr, **params: Expr) -> Expr:
        weights = params[self.weights]
        return (n / ops.reduce("sum", weights, -1))[..., None] * weights


def check_totals(node: Node, values: np.ndarray, what: str) -> None:
    """Refuse vectors that are partly missing, or whose counts do not sum to a value that `n` can take."""
    check_whole_draws(node, values, what)
    total = values.sum(axis=-1)
    low, high = (np.broadcast_to(end[..., 0], total.shape) for end in node.params["n"].range)
    if (bad := (total < low) | (total > high)).any():
        nearest = np.clip(total, low, high)[bad][0]
        raise ModelError(
            f"{what} must sum to n along its last axis, but for the sum {first_offender(total, bad)}, where n "
            f"is {nearest:g}. Give n a total for each row, as with n=counts.sum(axis=-1)."
        )
