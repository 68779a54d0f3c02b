"""The normal distribution."""

from typing import Unpack

import numpy as np

from nodes.expressions.expr import Expr
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails, normal_score
from nodes.numerics.support import POSITIVE, REAL
from nodes.signatures import Parameter, Shared, constructor

SPREADS = {"sd": {"var": lambda var: var**0.5, "precision": lambda precision: precision**-0.5}}
LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))


class NormalFamily(Family):
    name = "Normal"
    parameters = {"mean": REAL, "sd": POSITIVE}
    location = "mean"
    scale = "sd"
    level = ("mean",)
    spread = ("sd",)
    predictors = {"mean": Predictor(log_concave=True)}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, mean: Array, sd: Array) -> Array:
        return (x - mean) ** 2 * (-0.5 / sd**2) - (xp.log(sd) + LOG_ROOT_TWO_PI)

    def log_tails(self, xp: Backend, x: Array, mean: Array, sd: Array) -> Tails:
        z = (x - mean) / sd
        return xp.log_ndtr(z), xp.log_ndtr(-z)

    def quantile(self, log_cdf: Array, log_sf: Array, mean: Array, sd: Array) -> Array:
        return mean + sd * normal_score(log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, mean: Array, sd: Array) -> Array:
        return mean + sd * rng.standard_normal(size)

    def mean(self, mean: Expr, sd: Expr) -> Expr:
        return mean


NORMAL = NormalFamily()


class Normal(Node):
    """The normal distribution: symmetric scatter about a mean, with light tails.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    mean : array_like or Expr
        The mean.
    sd : array_like or Expr, optional
        The standard deviation of the values. Give exactly one of `sd`, `var` and `precision`.
    var : array_like or Expr, optional
        The variance, sd².
    precision : array_like or Expr, optional
        The precision, 1 / sd².
    {shared}

    Notes
    -----
    The density is exp(-(x - mean)² / (2 sd²)) / (sd √(2π)).

    References
    ----------
    SciPy's reference for ``scipy.stats.norm``.
    The same distribution there is ``norm(loc=mean, scale=sd)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Normal("x", mean=0, sd=2)
    >>> print(x.log_density(1.0).round(4))
    -1.7371
    >>> y = nd.Normal("y", mean=x, precision=4, observed=[0.3, -1.2, 0.8])
    >>> print(y)
    <Normal 'y', shape (3,), observed>
    """

    family = NORMAL
    alternatives = SPREADS

    @constructor
    def __init__(
        self,
        name: str,
        *,
        mean: Parameter,
        sd: Parameter | None = None,
        var: Parameter | None = None,
        precision: Parameter | None = None,
        **shared: Unpack[Shared],
    ) -> None: ...
