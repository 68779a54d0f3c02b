"""The gamma distribution."""

from typing import Unpack

import numpy as np

from nodes.distributions.shared import TINY, inside, positive
from nodes.expressions.expr import Expr
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.special_functions import gamma_quantile
from nodes.numerics.support import POSITIVE
from nodes.signatures import Parameter, Shared, constructor


class GammaFamily(Family):
    name = "Gamma"
    support = POSITIVE
    parameters = {"shape": POSITIVE, "rate": POSITIVE}
    level = ("rate", "shape")
    spread = ("shape", "rate")
    predictors = {"rate": Predictor("log", log_concave=True)}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, shape: Array, rate: Array) -> Array:
        if self.support.closed:
            x = xp.where((x == 0) & (shape == 1), TINY, x)  # x ** 0 is 1, but 0 * log(0) is NaN
        return (shape - 1) * xp.log(x) - rate * x + (shape * xp.log(rate) - xp.gammaln(shape))

    def edge_power(self, edge: float, /, shape: Expr, rate: Expr) -> Expr | float:
        return shape - 1

    def log_tails(self, xp: Backend, x: Array, shape: Array, rate: Array) -> Tails:
        return xp.log_gamma_tails(shape, rate * x)

    def quantile(self, log_cdf: Array, log_sf: Array, shape: Array, rate: Array) -> Array:
        return inside(gamma_quantile(shape, log_cdf, log_sf) / rate, log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, shape: Array, rate: Array) -> Array:
        # NumPy checks a plain number far faster than an array.
        return positive(rng.standard_gamma(shape.item() if shape.size == 1 else shape, size) / rate)

    def mean(self, shape: Expr, rate: Expr) -> Expr:
        return shape / rate


class Gamma(Node):
    """The gamma distribution: positive and skewed, for rates, precisions and waiting times.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    shape : array_like or Expr
        The shape parameter, which is positive. The number of elements is `size`.
    rate : array_like or Expr, optional
        The rate. Give exactly one of `rate` and `scale`.
    scale : array_like or Expr, optional
        The scale, 1 / rate.
    {shared}

    Notes
    -----
    The density is rate^shape x^(shape - 1) exp(-rate x) / Γ(shape) for positive x. The mean is shape /
    rate.

    References
    ----------
    SciPy's reference for ``scipy.stats.gamma``.
    The same distribution there is ``gamma(a=shape, scale=1 / rate)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Gamma("x", shape=3, rate=2)
    >>> print(x.log_density(1.0).round(4))
    -0.6137
    """

    family = GammaFamily()
    alternatives = {"rate": {"scale": lambda scale: scale**-1}}

    @constructor
    def __init__(
        self,
        name: str,
        *,
        shape: Parameter,
        rate: Parameter | None = None,
        scale: Parameter | None = None,
        **shared: Unpack[Shared],
    ) -> None: ...
