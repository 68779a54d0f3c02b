"""The Weibull distribution."""

from typing import Unpack

import numpy as np

from nodes.distributions.shared import TINY, hazard_tails, inside, log_hazard_at, positive
from nodes.expressions.expr import Expr
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import POSITIVE
from nodes.signatures import Parameter, Shared, constructor


class WeibullFamily(Family):
    name = "Weibull"
    support = POSITIVE
    parameters = {"shape": POSITIVE, "scale": POSITIVE}
    scale = "scale"
    level = ("scale",)
    spread = ("shape",)
    predictors = {"scale": Predictor("log", log_concave=True)}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, shape: Array, scale: Array) -> Array:
        if self.support.closed:
            x = xp.where((x == 0) & (shape == 1), TINY, x)  # x ** 0 is 1, but 0 * log(0) is NaN
        log_x = xp.log(x)
        log_hazard = shape * (log_x - xp.log(scale))
        return log_hazard - xp.exp(log_hazard) + (xp.log(shape) - log_x)

    def edge_power(self, edge: float, /, shape: Expr, scale: Expr) -> Expr | float:
        return shape - 1

    def log_tails(self, xp: Backend, x: Array, shape: Array, scale: Array) -> Tails:
        return hazard_tails(xp, shape * (xp.log(xp.maximum(x, 0.0)) - xp.log(scale)))

    def quantile(self, log_cdf: Array, log_sf: Array, shape: Array, scale: Array) -> Array:
        return inside(scale * np.exp(log_hazard_at(log_cdf, log_sf) / shape), log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, shape: Array, scale: Array) -> Array:
        return positive(scale * rng.standard_exponential(size) ** (1 / shape))


class Weibull(Node):
    """The Weibull distribution: a lifetime whose hazard rises or falls as a power of time.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    shape : array_like or Expr
        The shape parameter: the hazard rises if it is above 1. The number of elements is `size`.
    scale : array_like or Expr
        The scale, which is positive.
    {shared}

    Notes
    -----
    The survival function is exp(-(x / scale)^shape) for positive x.

    References
    ----------
    SciPy's reference for ``scipy.stats.weibull_min``.
    The same distribution there is ``weibull_min(c=shape, scale=scale)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Weibull("x", shape=1.5, scale=10)
    >>> print(x.log_density(4.0).round(4))
    -2.6082
    >>> t = nd.Weibull("t", shape=1.5, scale=10, observed=[4, 12], right_censored=[False, True])
    >>> print(t)
    <Weibull 't', shape (2,), observed>
    """

    family = WeibullFamily()

    @constructor
    def __init__(
        self, name: str, *, shape: Parameter, scale: Parameter, **shared: Unpack[Shared]
    ) -> None: ...
