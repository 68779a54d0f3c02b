"""The half-normal distribution."""

from typing import Unpack

import numpy as np
from scipy import special

from nodes.distributions.normal import LOG_ROOT_TWO_PI
from nodes.distributions.shared import LOG_TWO, inside, positive
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails, from_smaller
from nodes.numerics.support import POSITIVE
from nodes.signatures import Parameter, Shared, constructor

_NEAR_MEDIAN = 0.7
"""About the median, in units of sd. Below it the lower tail is the smaller, and is computed directly."""


class HalfNormalFamily(Family):
    name = "HalfNormal"
    support = POSITIVE
    parameters = {"sd": POSITIVE}
    scale = "sd"
    spread = ("sd",)
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, sd: Array) -> Array:
        return x**2 * (-0.5 / sd**2) - (xp.log(sd) + (LOG_ROOT_TWO_PI - LOG_TWO))

    def edge_power(self, edge: float, /, sd: Expr) -> Expr | float:
        return 0.0

    def log_tails(self, xp: Backend, x: Array, sd: Array) -> Tails:
        z = xp.maximum(x, 0.0) / sd
        return from_smaller(
            xp,
            xp.where(z < _NEAR_MEDIAN, xp.log(xp.erf(z * 0.5**0.5)), LOG_TWO + xp.log_ndtr(-z)),
            z < _NEAR_MEDIAN,
        )

    def quantile(self, log_cdf: Array, log_sf: Array, sd: Array) -> Array:
        low = 2**0.5 * special.erfinv(np.exp(log_cdf))
        high = -special.ndtri_exp(log_sf - LOG_TWO)
        return inside(sd * np.where(log_cdf < log_sf, low, high), log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, sd: Array) -> Array:
        return positive(sd * np.abs(rng.standard_normal(size)))


class HalfNormal(Node):
    """The half-normal distribution: a light-tailed prior for a scale.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    sd : array_like or Expr
        The standard deviation of the normal before it is folded.
    {shared}

    Notes
    -----
    It is the absolute value of a normal with mean 0. The density is √(2 / π) exp(-x² / (2 sd²)) / sd for
    positive x.

    References
    ----------
    SciPy's reference for ``scipy.stats.halfnorm``.
    The same distribution there is ``halfnorm(scale=sd)``.

    Examples
    --------
    >>> import nodes as nd
    >>> tau = nd.HalfNormal("tau", sd=2)
    >>> print(tau.log_density(1.0).round(4))
    -1.0439
    """

    family = HalfNormalFamily()

    @constructor
    def __init__(self, name: str, *, sd: Parameter, **shared: Unpack[Shared]) -> None: ...
