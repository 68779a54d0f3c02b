"""The asymmetric Laplace distribution."""

from typing import Unpack

import numpy as np

from nodes.expressions.expr import Expr
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend
from nodes.numerics.log_tails import Tails, from_smaller
from nodes.numerics.support import POSITIVE, REAL
from nodes.signatures import Parameter, Shared, constructor


def _log_shares(xp: Backend, asymmetry: Array) -> Tails:
    """The log probabilities below and above loc."""
    log_odds = 2 * xp.log(asymmetry)
    return -xp.softplus(-log_odds), -xp.softplus(log_odds)


def _fall(xp: Backend, x: Array, loc: Array, scale: Array, asymmetry: Array) -> Array:
    """How far the log density lies below its peak."""
    return (x - loc) * xp.where(x < loc, -1 / (scale * asymmetry), asymmetry / scale)


class AsymmetricLaplaceFamily(Family):
    name = "AsymmetricLaplace"
    parameters = {"loc": REAL, "scale": POSITIVE, "asymmetry": POSITIVE}
    location = "loc"
    scale = "scale"
    level = ("loc",)
    spread = ("scale",)
    predictors = {"loc": Predictor()}  # concave, but not smooth
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, loc: Array, scale: Array, asymmetry: Array) -> Array:
        return -xp.log(scale * (asymmetry + 1 / asymmetry)) - _fall(xp, x, loc, scale, asymmetry)

    def log_tails(self, xp: Backend, x: Array, loc: Array, scale: Array, asymmetry: Array) -> Tails:
        below = x < loc
        outer = xp.where(below, *_log_shares(xp, asymmetry)) - _fall(xp, x, loc, scale, asymmetry)
        inner = xp.log1mexp(outer)
        return xp.where(below, outer, inner), xp.where(below, inner, outer)

    def quantile(self, log_cdf: Array, log_sf: Array, loc: Array, scale: Array, asymmetry: Array) -> Array:
        below, above = _log_shares(NUMPY, asymmetry)
        log_cdf, log_sf = from_smaller(NUMPY, np.minimum(log_cdf, log_sf), log_cdf < log_sf)
        z = np.where(log_cdf < below, (log_cdf - below) * asymmetry, (above - log_sf) / asymmetry)
        return loc + scale * z

    def mean(self, loc: Expr, scale: Expr, asymmetry: Expr) -> Expr:
        return loc + scale * (1 / asymmetry - asymmetry)


class AsymmetricLaplace(Node):
    """The asymmetric Laplace distribution: a sharp peak, with a different exponential tail on each side.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    loc : array_like or Expr
        The mode.
    scale : array_like or Expr
        The scale, which is positive.
    asymmetry : array_like or Expr
        A positive number. Above 1 the left tail is the longer, and below 1 the right.
    {shared}

    Notes
    -----
    With z = (x - loc) / scale and κ = asymmetry, the density is proportional to exp(-κ z) above loc and to
    exp(z / κ) below it. For a regression on the quantile q, take κ = √(q / (1 - q)): then loc is that
    quantile.

    References
    ----------
    SciPy's reference for ``scipy.stats.laplace_asymmetric``.
    The same distribution there is ``laplace_asymmetric(kappa=asymmetry, loc=loc, scale=scale)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.AsymmetricLaplace("x", loc=0, scale=2, asymmetry=3)
    >>> print(x.log_density(1.0).round(4))
    -3.3971
    """

    family = AsymmetricLaplaceFamily()

    @constructor
    def __init__(
        self, name: str, *, loc: Parameter, scale: Parameter, asymmetry: Parameter, **shared: Unpack[Shared]
    ) -> None: ...
