"""The exponential distribution."""

from typing import Unpack

import numpy as np

from nodes.distributions.shared import inside, positive
from nodes.expressions.expr import Expr
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import POSITIVE
from nodes.signatures import Parameter, Shared, constructor


class ExponentialFamily(Family):
    name = "Exponential"
    support = POSITIVE
    parameters = {"rate": POSITIVE}
    level = ("rate",)
    predictors = {"rate": Predictor("log", log_concave=True)}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, rate: Array) -> Array:
        return xp.log(rate) - rate * x

    def edge_power(self, edge: float, /, rate: Expr) -> Expr | float:
        return 0.0

    def log_tails(self, xp: Backend, x: Array, rate: Array) -> Tails:
        log_sf = -rate * xp.maximum(x, 0.0)
        return xp.log1mexp(log_sf), log_sf

    def quantile(self, log_cdf: Array, log_sf: Array, rate: Array) -> Array:
        hazard = -np.where(log_cdf < log_sf, NUMPY.log1mexp(log_cdf), log_sf)
        return inside(hazard / rate, log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, rate: Array) -> Array:
        return positive(rng.standard_exponential(size) / rate)

    def mean(self, rate: Expr) -> Expr:
        return 1 / rate


class Exponential(Node):
    """The exponential distribution: the waiting time under a constant hazard.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    rate : array_like or Expr
        The hazard, which is positive. The mean is 1 / rate.
    {shared}

    Notes
    -----
    The density is rate exp(-rate x) for positive x.

    References
    ----------
    SciPy's reference for ``scipy.stats.expon``.
    The same distribution there is ``expon(scale=1 / rate)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Exponential("x", rate=2)
    >>> print(x.log_density(1.0).round(4))
    -1.3069
    """

    family = ExponentialFamily()

    @constructor
    def __init__(self, name: str, *, rate: Parameter, **shared: Unpack[Shared]) -> None: ...
