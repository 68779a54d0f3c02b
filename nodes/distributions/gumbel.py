"""The Gumbel distribution of maxima."""

from typing import Unpack

import numpy as np

from nodes.distributions.shared import hazard_tails, log_hazard_at
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import POSITIVE, REAL
from nodes.signatures import Parameter, Shared, constructor


class GumbelFamily(Family):
    name = "Gumbel"
    parameters = {"loc": REAL, "scale": POSITIVE}
    location = "loc"
    scale = "scale"
    level = ("loc",)
    spread = ("scale",)
    predictors = {"loc": Predictor(log_concave=True)}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, loc: Array, scale: Array) -> Array:
        z = (loc - x) / scale
        return z - xp.exp(z) - xp.log(scale)

    def log_tails(self, xp: Backend, x: Array, loc: Array, scale: Array) -> Tails:
        log_sf, log_cdf = hazard_tails(xp, (loc - x) / scale)
        return log_cdf, log_sf

    def quantile(self, log_cdf: Array, log_sf: Array, loc: Array, scale: Array) -> Array:
        return loc - scale * log_hazard_at(log_sf, log_cdf)

    def draw(self, rng: np.random.Generator, size: Shape, /, loc: Array, scale: Array) -> Array:
        return loc + scale * rng.gumbel(size=size)


class Gumbel(Node):
    """The Gumbel distribution of maxima, with its long tail on the right.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    loc : array_like or Expr
        The mode.
    scale : array_like or Expr
        The scale, which is positive.
    {shared}

    Notes
    -----
    The CDF is exp(-exp(-z)), where z = (x - loc) / scale.

    References
    ----------
    SciPy's reference for ``scipy.stats.gumbel_r``.
    The same distribution there is ``gumbel_r(loc, scale)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Gumbel("x", loc=0, scale=2)
    >>> print(x.log_density(1.0).round(4))
    -1.7997
    """

    family = GumbelFamily()

    @constructor
    def __init__(self, name: str, *, loc: Parameter, scale: Parameter, **shared: Unpack[Shared]) -> None: ...
