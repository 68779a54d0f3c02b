"""The uniform distribution."""

from typing import Any, Unpack

import numpy as np

from nodes.declaration import blaming
from nodes.errors import ModelError, first_offender
from nodes.expressions.expr import Constant, Expr, as_expr
from nodes.family import Family
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails, from_smaller
from nodes.numerics.support import REAL
from nodes.signatures import Shared, constructor


class UniformFamily(Family):
    name = "Uniform"
    parameters = {"lower": REAL, "upper": REAL}
    bound_parameters = ("lower", "upper")
    declared_bounds = ("lower", "upper")
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, lower: Array, upper: Array) -> Array:
        return xp.zeros_like(x) - xp.log(xp.where(upper > lower, upper - lower, np.inf))

    def log_tails(self, xp: Backend, x: Array, lower: Array, upper: Array) -> Tails:
        below = x - lower
        above = upper - x
        share = xp.maximum(xp.minimum(below, above), 0.0) / (upper - lower)
        return from_smaller(xp, xp.log(share), below < above)

    def quantile(self, log_cdf: Array, log_sf: Array, lower: Array, upper: Array) -> Array:
        inset = (upper - lower) * np.exp(np.minimum(log_cdf, log_sf))
        return np.where(log_cdf < log_sf, lower + inset, upper - inset)

    def draw(self, rng: np.random.Generator, size: Shape, /, lower: Array, upper: Array) -> Array:
        return np.where(upper > lower, lower + (upper - lower) * rng.random(size), np.nan)

    def bounds(self, lower: Any, upper: Any) -> tuple[Any, Any]:
        return lower, upper


class Uniform(Node):
    """The uniform distribution between two finite bounds.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    lower : array_like or Expr
        The lower end, which must be given.
    upper : array_like or Expr
        The upper end, which must be given.
    {shared}

    Notes
    -----
    The density is 1 / (upper - lower) between the bounds. For an unbounded range use `Flat`.

    References
    ----------
    SciPy's reference for ``scipy.stats.uniform``.
    The same distribution there is ``uniform(loc=lower, scale=upper - lower)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Uniform("x", lower=1, upper=5)
    >>> print(x.log_density(2.0).round(4))
    -1.3863
    """

    family = UniformFamily()

    @constructor
    def __init__(self, name: str, **shared: Unpack[Shared]) -> None: ...

    def resolve(self, keywords: dict[str, Any]) -> tuple[Family, dict[str, Expr]]:
        for side in self.family.parameters:
            with blaming(side):
                bound = as_expr(keywords.get(side, 0.0))
            if isinstance(bound, Constant) and not bound.unexamined and (bad := np.isinf(bound.value)).any():
                raise ModelError(
                    f"{side} must be finite, but {first_offender(bound.value, bad)}. "
                    "For an unbounded range use Flat, which takes lower= or upper=."
                )
        return super().resolve(keywords)
