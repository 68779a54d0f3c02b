"""The log-normal distribution."""

from typing import Unpack

import numpy as np

from nodes.distributions.normal import NORMAL, SPREADS
from nodes.distributions.shared import inside, positive
from nodes.expressions import functions
from nodes.expressions.expr import Expr
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import POSITIVE, REAL
from nodes.signatures import Parameter, Shared, constructor


class LogNormalFamily(Family):
    name = "LogNormal"
    support = POSITIVE
    parameters = {"mu": REAL, "sd": POSITIVE}
    location = "mu"
    scale = "sd"
    level = ("mu",)
    spread = ("sd",)
    predictors = {"mu": Predictor(log_concave=True)}
    heavy_tailed = False  # it is log-concave in log x

    def log_kernel(self, xp: Backend, x: Array, mu: Array, sd: Array) -> Array:
        log_x = xp.log(x)
        return NORMAL.log_kernel(xp, log_x, mu, sd) - log_x

    def edge_power(self, edge: float, /, mu: Expr, sd: Expr) -> Expr | float:
        return np.inf

    def log_tails(self, xp: Backend, x: Array, mu: Array, sd: Array) -> Tails:
        return NORMAL.log_tails(xp, xp.log(xp.maximum(x, 0.0)), mu, sd)

    def quantile(self, log_cdf: Array, log_sf: Array, mu: Array, sd: Array) -> Array:
        return inside(np.exp(NORMAL.quantile(log_cdf, log_sf, mu, sd)), log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, mu: Array, sd: Array) -> Array:
        return positive(np.exp(NORMAL.draw(rng, size, mu, sd)))

    def standardise(self, x: Expr, **params: Expr) -> Expr:
        return super().standardise(functions.log(x), **params)

    def restore(self, z: Expr, **params: Expr) -> Expr:
        return functions.exp(super().restore(z, **params))


class LogNormal(Node):
    """The log-normal distribution: a positive value whose logarithm is normal.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    mu : array_like or Expr
        The mean of log x.
    sd : array_like or Expr, optional
        The standard deviation of log x. Give exactly one of `sd`, `var` and `precision`.
    var : array_like or Expr, optional
        The variance, sd².
    precision : array_like or Expr, optional
        The precision, 1 / sd².
    {shared}

    Notes
    -----
    The density is exp(-(log x - mu)² / (2 sd²)) / (x sd √(2π)) for positive x.

    References
    ----------
    SciPy's reference for ``scipy.stats.lognorm``.
    The same distribution there is ``lognorm(s=sd, scale=exp(mu))``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.LogNormal("x", mu=1, sd=0.5)
    >>> print(x.log_density(2.0).round(4))
    -1.1073
    """

    family = LogNormalFamily()
    alternatives = SPREADS

    @constructor
    def __init__(
        self,
        name: str,
        *,
        mu: Parameter,
        sd: Parameter | None = None,
        var: Parameter | None = None,
        precision: Parameter | None = None,
        **shared: Unpack[Shared],
    ) -> None: ...
