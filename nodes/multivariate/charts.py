"""What the families share whose elements are tied by a constraint."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from nodes.errors import ModelError, first_offender
from nodes.expressions import ops
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import EXTENDED


class Placed(Family):
    """The local prior of an element that cannot move alone: it has a π, but no density of its own."""

    name = "constrained element"
    parameters = {"log_cdf": EXTENDED, "log_sf": EXTENDED}
    has_quantile = has_draws = False

    def log_kernel(self, xp: Backend, x: Array, **params: Array) -> Array:
        return x * np.nan

    def log_tails(self, xp: Backend, x: Array, log_cdf: Array, log_sf: Array) -> Tails:
        return log_cdf, log_sf


class Charted(Family):
    """A constrained family with coordinates that are independent, and laid out like the node itself."""

    constrained = True
    has_quantile = False
    chart = ""
    """Says what the coordinates are."""
    spent: np.ndarray
    """Marks the elements of one draw that the others determine. They have no coordinate."""
    why_spent = ""
    curved = False
    """Whether lines between values are drawn in the free coordinates, since a straight one may break the constraint."""
    heavy_tailed = False

    def coordinates(self, x: Array, *args: Any, **params: Any) -> Array:
        """The coordinates of `x`, with some valid constant in the spent places."""
        raise NotImplementedError

    def coordinate_prior(self, *args: Any, **params: Any) -> tuple[Family, dict[str, Any]]:
        """The distribution of each coordinate, from parameters that are expressions."""
        raise NotImplementedError

    def from_coordinates(self, v: Expr, *args: Any, **params: Any) -> Expr:
        """The inverse of `coordinates`."""
        raise NotImplementedError

    def tails(self, x: Array, *args: Any, **params: Any) -> Tails:
        """The log tails of each coordinate."""
        raise NotImplementedError

    def pivot(self, rng: Any, x: Array, **params: Array) -> Tails:
        cdf, sf = (np.where(self.spent[..., None], np.nan, tail) for tail in self.tails(x, **params))
        return cdf, sf

    def local_prior(self, x: Expr, **params: Expr) -> tuple[Family, dict[str, Expr]]:
        both = ops.Call(partial(self._both_tails, tuple(params)), [x, *params.values()], (2, *x.shape))
        return Placed(), {"log_cdf": both[0], "log_sf": both[1]}

    def _both_tails(self, names: tuple[str, ...], xp: Backend, x: Array, *values: Array) -> Array:
        return np.stack(self.pivot(None, x, **dict(zip(names, values, strict=True))))

    def start(self, rng: np.random.Generator, noise: Array, **params: Array) -> Array:
        return self.from_free(NUMPY, np.clip(noise[..., ~self.spent, :], -5.0, 5.0), **params)[0]

    def free_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[: -self.event_ndim], int((~self.spent).sum()))


def check_whole_draws(node: Node, values: np.ndarray, what: str) -> None:
    """Refuse a vector or matrix of which only some entries are missing."""
    gaps = np.isnan(values)
    axes = tuple(range(-node.family.event_ndim, 0))
    if (bad := gaps & ~gaps.all(axis=axes, keepdims=True)).any():
        raise ModelError(
            f"in {what}, {first_offender(values, bad)}, but the entries that it is tied to are given. "
            "Fill it in, or mark them all as missing."
        )
