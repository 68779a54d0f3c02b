"""The half-Cauchy distribution."""

from typing import Unpack

import numpy as np

from nodes.distributions.shared import inside, positive
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails, from_smaller
from nodes.numerics.support import POSITIVE
from nodes.signatures import Parameter, Shared, constructor


class HalfCauchyFamily(Family):
    name = "HalfCauchy"
    support = POSITIVE
    parameters = {"scale": POSITIVE}
    scale = "scale"
    spread = ("scale",)

    def log_kernel(self, xp: Backend, x: Array, scale: Array) -> Array:
        return -xp.log(np.pi / 2 * scale) - xp.log1p((x / scale) ** 2)

    def edge_power(self, edge: float, /, scale: Expr) -> Expr | float:
        return 0.0

    def log_tails(self, xp: Backend, x: Array, scale: Array) -> Tails:
        angle = xp.arctan2(xp.clip(x, 0.0, scale), xp.maximum(x, scale))
        return from_smaller(xp, xp.log(angle * (2 / np.pi)), x < scale)

    def quantile(self, log_cdf: Array, log_sf: Array, scale: Array) -> Array:
        ratio = np.tan(np.pi / 2 * np.exp(np.minimum(log_cdf, log_sf)))
        return inside(scale * np.where(log_cdf < log_sf, ratio, 1 / ratio), log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, scale: Array) -> Array:
        return positive(scale * np.abs(rng.standard_cauchy(size)))


class HalfCauchy(Node):
    """The half-Cauchy distribution: a heavy-tailed prior for a scale.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    scale : array_like or Expr
        The median, which is positive.
    {shared}

    Notes
    -----
    The density is 2 / (π scale (1 + (x / scale)²)) for positive x. It has no mean.

    References
    ----------
    SciPy's reference for ``scipy.stats.halfcauchy``.
    The same distribution there is ``halfcauchy(scale=scale)``.

    Examples
    --------
    >>> import nodes as nd
    >>> tau = nd.HalfCauchy("tau", scale=5)
    >>> print(tau.log_density(1.0).round(4))
    -2.1002
    """

    family = HalfCauchyFamily()

    @constructor
    def __init__(self, name: str, *, scale: Parameter, **shared: Unpack[Shared]) -> None: ...
