"""The Cauchy distribution."""

from typing import Unpack

import numpy as np

from nodes.distributions.shared import mirrored
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails, from_smaller
from nodes.numerics.support import POSITIVE, REAL
from nodes.signatures import Parameter, Shared, constructor


class CauchyFamily(Family):
    name = "Cauchy"
    parameters = {"loc": REAL, "scale": POSITIVE}
    location = "loc"
    scale = "scale"
    level = ("loc",)
    spread = ("scale",)
    predictors = {"loc": Predictor()}

    def log_kernel(self, xp: Backend, x: Array, loc: Array, scale: Array) -> Array:
        return -xp.log(np.pi * scale) - xp.log1p(((x - loc) / scale) ** 2)

    def log_tails(self, xp: Backend, x: Array, loc: Array, scale: Array) -> Tails:
        return from_smaller(xp, xp.log(xp.arctan2(scale, xp.abs(x - loc)) / np.pi), x < loc)

    def quantile(self, log_cdf: Array, log_sf: Array, loc: Array, scale: Array) -> Array:
        tail = np.exp(np.minimum(log_cdf, log_sf))
        distance = np.where(tail < 0.25, 1 / np.tan(np.pi * tail), np.tan(np.pi * (0.5 - tail)))
        return loc + scale * mirrored(distance, log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, loc: Array, scale: Array) -> Array:
        return loc + scale * rng.standard_cauchy(size)


class Cauchy(Node):
    """The Cauchy distribution: symmetric, with tails so heavy that it has no mean.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    loc : array_like or Expr
        The centre, which is the median.
    scale : array_like or Expr
        The scale, which is positive.
    {shared}

    Notes
    -----
    The density is 1 / (π scale (1 + z²)), where z = (x - loc) / scale.

    References
    ----------
    SciPy's reference for ``scipy.stats.cauchy``.
    The same distribution there is ``cauchy(loc, scale)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Cauchy("x", loc=0, scale=2.5)
    >>> print(x.log_density(1.0).round(4))
    -2.2094
    """

    family = CauchyFamily()

    @constructor
    def __init__(self, name: str, *, loc: Parameter, scale: Parameter, **shared: Unpack[Shared]) -> None: ...
