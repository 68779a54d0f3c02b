"""The Wald, or inverse Gaussian, distribution."""

from typing import Unpack

import numpy as np
from scipy import special

from nodes.distributions.normal import LOG_ROOT_TWO_PI
from nodes.distributions.shared import (
    LOG_EDGE,
    inside,
    positive,
)
from nodes.expressions.expr import Expr
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails, from_smaller, normal_score
from nodes.numerics.numerical_tails import solve_quantile
from nodes.numerics.support import POSITIVE
from nodes.signatures import Parameter, Shared, constructor

_FAR = 25.0
"""From this normal score on, the hazard comes from its asymptotic series."""
_SERIES = np.array([-8162.0, 706.0, -74.0, 10.0, -2.0, 1.0])
"""z (hazard - z) as a polynomial in 1 / z², highest power first. There it has eleven digits."""
_NARROW = 3e-5
"""Over a relative gap below this, a slope at the middle is more exact than a difference of the ends."""


def _normal_hazard(xp: Backend, z: Array) -> tuple[Array, Array]:
    """The log of the standard normal's density over its upper tail, and the derivative of that log."""
    near = xp.minimum(z, _FAR)
    log_near = -(near**2) / 2 - LOG_ROOT_TWO_PI - xp.log_ndtr(-near)
    far = xp.maximum(z, _FAR)
    excess = xp.polyval(_SERIES, far**-2) / far
    return xp.where(z < _FAR, log_near, xp.log(far + excess)), xp.where(
        z < _FAR, xp.exp(log_near) - z, excess
    )


def _standard_tails(xp: Backend, log_x: Array, shape: Array) -> Tails:
    """The tails at a mean of 1. They are a normal's, after a share of its upper tail has moved to the lower."""
    held = xp.clip(log_x, -LOG_EDGE, LOG_EDGE)
    z = 2 * xp.sqrt(shape) * xp.sinh(held / 2)
    gap = 2 * xp.sqrt(shape) * xp.exp(-held / 2)
    (first, _, last), (_, slope, _) = _normal_hazard(xp, xp.stack([z, z + gap / 2, z + gap]))
    log_share = xp.where(gap < _NARROW * xp.maximum(z, 1.0), -gap * slope, first - last)
    above = xp.log_ndtr(-z)
    cdf = xp.where(log_x == -np.inf, -np.inf, xp.logaddexp(xp.log_ndtr(z), above + log_share))
    sf = xp.where(log_x == np.inf, -np.inf, above + xp.log1mexp(log_share))
    return from_smaller(xp, xp.minimum(cdf, sf), cdf < sf)


def _log_value(z: Array, shape: Array) -> Array:
    """The log of the value, at a mean of 1, whose exponent in the density is -z² / 2."""
    return 2 * np.arcsinh(z / (2 * np.sqrt(shape)))


class WaldFamily(Family):
    name = "Wald"
    support = POSITIVE
    parameters = {"mean": POSITIVE, "shape": POSITIVE}
    level = ("mean",)
    spread = ("shape",)
    predictors = {"mean": Predictor("log")}

    def log_kernel(self, xp: Backend, x: Array, mean: Array, shape: Array) -> Array:
        return 0.5 * xp.log(shape) - shape / 2 * (x / mean - 1) * (1 / mean - 1 / x)

    def log_base(self, xp: Backend, x: Array) -> Array:
        return -1.5 * xp.log(x) - LOG_ROOT_TWO_PI

    def edge_power(self, edge: float, /, mean: Expr, shape: Expr) -> Expr | float:
        return np.inf

    def log_tails(self, xp: Backend, x: Array, mean: Array, shape: Array) -> Tails:
        return _standard_tails(xp, xp.log(xp.maximum(x, 0.0) / mean), shape / mean)

    def quantile(self, log_cdf: Array, log_sf: Array, mean: Array, shape: Array) -> Array:
        # The CDF lies between the normal's and twice that.
        score = normal_score(log_cdf, log_sf)
        bracket = _log_value(np.minimum(score, 0.0) - 1, shape / mean), _log_value(score + 1, shape / mean)
        log_x = solve_quantile(_standard_tails, (log_cdf, log_sf), bracket, shape / mean)
        return inside(mean * np.exp(log_x), log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, mean: Array, shape: Array) -> Array:
        """Two values share each z². NumPy's own formula for the smaller one cancels when the shape is small."""
        log_x = _log_value(rng.standard_normal(size), shape / mean)
        return positive(mean * np.exp(np.where(rng.random(size) < special.expit(-log_x), log_x, -log_x)))

    def mean(self, mean: Expr, shape: Expr) -> Expr:
        return mean


class Wald(Node):
    """The Wald, or inverse Gaussian, distribution: positive values with a long right tail.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    mean : array_like or Expr
        The mean, which is positive.
    shape : array_like or Expr
        The shape λ, which is positive. The variance is mean³ / shape.
    {shared}

    Notes
    -----
    The density is √(shape / (2π x³)) exp(-shape (x - mean)² / (2 mean² x)) for positive x.

    References
    ----------
    SciPy's reference for ``scipy.stats.invgauss``.
    The same distribution there is ``invgauss(mu=mean / shape, scale=shape)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Wald("x", mean=2, shape=3)
    >>> print(x.log_density(1.0).round(4))
    -0.7446
    """

    family = WaldFamily()

    @constructor
    def __init__(self, name: str, *, mean: Parameter, shape: Parameter, **shared: Unpack[Shared]) -> None: ...
