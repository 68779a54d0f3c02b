"""The logistic distribution."""

from typing import Unpack

import numpy as np

from nodes.expressions.expr import Expr
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import POSITIVE, REAL
from nodes.signatures import Parameter, Shared, constructor


class LogisticFamily(Family):
    name = "Logistic"
    parameters = {"loc": REAL, "scale": POSITIVE}
    location = "loc"
    scale = "scale"
    level = ("loc",)
    spread = ("scale",)
    predictors = {"loc": Predictor(log_concave=True)}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, loc: Array, scale: Array) -> Array:
        z = xp.abs(x - loc) / -scale
        return z - 2 * xp.log1p(xp.exp(z)) - xp.log(scale)

    def log_tails(self, xp: Backend, x: Array, loc: Array, scale: Array) -> Tails:
        z = (x - loc) / scale
        return -xp.softplus(-z), -xp.softplus(z)

    def quantile(self, log_cdf: Array, log_sf: Array, loc: Array, scale: Array) -> Array:
        return loc + scale * (log_cdf - log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, loc: Array, scale: Array) -> Array:
        return loc + scale * rng.logistic(size=size)

    def mean(self, loc: Expr, scale: Expr) -> Expr:
        return loc


class Logistic(Node):
    """The logistic distribution: bell-shaped, with exponential tails.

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
    The CDF is 1 / (1 + exp(-z)), where z = (x - loc) / scale.

    References
    ----------
    SciPy's reference for ``scipy.stats.logistic``.
    The same distribution there is ``logistic(loc, scale)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Logistic("x", loc=0, scale=2)
    >>> print(x.log_density(1.0).round(4))
    -2.1413
    """

    family = LogisticFamily()

    @constructor
    def __init__(self, name: str, *, loc: Parameter, scale: Parameter, **shared: Unpack[Shared]) -> None: ...
