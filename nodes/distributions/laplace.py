"""The Laplace, or double exponential, distribution."""

from typing import Unpack

import numpy as np

from nodes.distributions.shared import LOG_TWO, mirrored
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails, from_smaller
from nodes.numerics.support import POSITIVE, REAL
from nodes.signatures import Parameter, Shared, constructor


class LaplaceFamily(Family):
    name = "Laplace"
    parameters = {"loc": REAL, "scale": POSITIVE}
    location = "loc"
    scale = "scale"
    level = ("loc",)
    spread = ("scale",)
    predictors = {"loc": Predictor()}  # concave, but not smooth
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, loc: Array, scale: Array) -> Array:
        return -xp.log(2 * scale) - xp.abs(x - loc) / scale

    def log_tails(self, xp: Backend, x: Array, loc: Array, scale: Array) -> Tails:
        return from_smaller(xp, -LOG_TWO - xp.abs(x - loc) / scale, x < loc)

    def quantile(self, log_cdf: Array, log_sf: Array, loc: Array, scale: Array) -> Array:
        return loc + scale * mirrored(-LOG_TWO - np.minimum(log_cdf, log_sf), log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, loc: Array, scale: Array) -> Array:
        return loc + scale * rng.laplace(size=size)


class Laplace(Node):
    """The Laplace, or double exponential, distribution: a sharp peak with exponential tails.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    loc : array_like or Expr
        The centre, which is the median.
    scale : array_like or Expr
        The scale, which is positive.
    {shared}

    Notes
    -----
    The density is exp(-|x - loc| / scale) / (2 scale).

    References
    ----------
    SciPy's reference for ``scipy.stats.laplace``.
    The same distribution there is ``laplace(loc, scale)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Laplace("x", loc=0, scale=2)
    >>> print(x.log_density(1.0).round(4))
    -1.8863
    """

    family = LaplaceFamily()

    @constructor
    def __init__(self, name: str, *, loc: Parameter, scale: Parameter, **shared: Unpack[Shared]) -> None: ...
