"""The skew-normal distribution."""

from typing import Unpack

import numpy as np

from nodes.distributions.normal import LOG_ROOT_TWO_PI
from nodes.distributions.shared import (
    LOG_TWO,
)
from nodes.expressions.expr import Expr
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails, from_smaller, normal_score
from nodes.numerics.numerical_tails import FALL, log_falling_integral, solve_quantile
from nodes.numerics.support import POSITIVE, REAL
from nodes.signatures import Parameter, Shared, constructor

_FARTHEST = 1e7
"""Past this many scales, the tail's own width is lost in the rounding of its log density."""


def _log_density(xp: Backend, z: Array, skew: Array) -> Array:
    return xp.log_ndtr(skew * z) - z**2 / 2 + (LOG_TWO - LOG_ROOT_TWO_PI)


def _log_short_tail(xp: Backend, distance: Array, skew: Array) -> Array:
    """log Pr(Z < -distance), where neither `distance` nor `skew` is negative."""
    rate = xp.sqrt(1 + skew**2)
    start = xp.minimum(distance, _FARTHEST / rate)
    width = 2 * FALL / (rate * (xp.sqrt((rate * start) ** 2 + 2 * FALL) + rate * start))
    height = _log_density(xp, -start, skew)
    area = log_falling_integral(xp, lambda step: _log_density(xp, -start - step, skew) - height, width)
    return xp.where(distance == np.inf, -np.inf, _log_density(xp, -distance, skew) + area)


def _standard_tails(xp: Backend, z: Array, skew: Array) -> Tails:
    """The densities at z and -z sum to the half-normal's. So the short tail gives both, with no cancellation."""
    side = xp.where(skew < 0, -1.0, 1.0)
    along = side * z
    distance = xp.where(along > 0, along, -along)
    short = _log_short_tail(xp, distance, side * skew)
    within = xp.log(xp.erf(distance / np.sqrt(2)) + xp.exp(short))
    behind = xp.where(along > 0, within, short)
    both = LOG_TWO + xp.log_ndtr(-distance)
    beyond = xp.where(both == -np.inf, -np.inf, both + xp.log1mexp(short - both))
    is_behind = (along <= 0) | (behind < beyond)
    return from_smaller(xp, xp.where(is_behind, behind, beyond), is_behind == (side > 0))


class SkewNormalFamily(Family):
    name = "SkewNormal"
    parameters = {"loc": REAL, "scale": POSITIVE, "skew": REAL}
    location = "loc"
    scale = "scale"
    level = ("loc",)
    spread = ("scale",)
    predictors = {"loc": Predictor(log_concave=True)}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, loc: Array, scale: Array, skew: Array) -> Array:
        return _log_density(xp, (x - loc) / scale, skew) - xp.log(scale)

    def log_tails(self, xp: Backend, x: Array, loc: Array, scale: Array, skew: Array) -> Tails:
        return _standard_tails(xp, (x - loc) / scale, skew)

    def quantile(self, log_cdf: Array, log_sf: Array, loc: Array, scale: Array, skew: Array) -> Array:
        reach = np.abs(normal_score(log_cdf, log_sf)) + 1  # neither tail is longer than a half-normal's
        return loc + scale * solve_quantile(_standard_tails, (log_cdf, log_sf), (-reach, reach), skew)

    def draw(self, rng: np.random.Generator, size: Shape, /, loc: Array, scale: Array, skew: Array) -> Array:
        z = rng.standard_normal(size)
        return loc + scale * np.where(rng.standard_normal(size) < skew * z, z, -z)

    def mean(self, loc: Expr, scale: Expr, skew: Expr) -> Expr:
        return loc + scale * skew * (np.pi / 2 * (1 + skew**2)) ** -0.5


class SkewNormal(Node):
    """The skew-normal distribution: like the normal, but with one tail shortened.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    loc : array_like or Expr
        The location. It is the mean only where skew is 0.
    scale : array_like or Expr
        The scale, which is positive.
    skew : array_like or Expr
        The slant. Above 0 the right tail is the longer, and 0 gives the normal.
    {shared}

    Notes
    -----
    The density is 2 φ(z) Φ(skew z) / scale, where z = (x - loc) / scale.

    References
    ----------
    SciPy's reference for ``scipy.stats.skewnorm``.
    The same distribution there is ``skewnorm(a=skew, loc=loc, scale=scale)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.SkewNormal("x", loc=0, scale=2, skew=3)
    >>> print(x.log_density(1.0).round(4))
    -1.1131
    """

    family = SkewNormalFamily()

    @constructor
    def __init__(
        self, name: str, *, loc: Parameter, scale: Parameter, skew: Parameter, **shared: Unpack[Shared]
    ) -> None: ...
