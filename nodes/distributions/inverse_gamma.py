"""The inverse gamma distribution."""

from typing import Unpack

import numpy as np

from nodes.distributions.shared import inside, positive
from nodes.expressions.expr import Expr
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.special_functions import gamma_quantile
from nodes.numerics.support import POSITIVE
from nodes.signatures import Parameter, Shared, constructor


class InverseGammaFamily(Family):
    name = "InverseGamma"
    support = POSITIVE
    parameters = {"shape": POSITIVE, "scale": POSITIVE}
    scale = "scale"
    level = ("scale", "shape")
    spread = ("shape", "scale")
    predictors = {"scale": Predictor("log", log_concave=True)}
    heavy_tailed = False  # it is log-concave in log x

    def log_kernel(self, xp: Backend, x: Array, shape: Array, scale: Array) -> Array:
        return (shape * xp.log(scale) - xp.gammaln(shape)) - (shape + 1) * xp.log(x) - scale / x

    def edge_power(self, edge: float, /, shape: Expr, scale: Expr) -> Expr | float:
        return np.inf

    def log_tails(self, xp: Backend, x: Array, shape: Array, scale: Array) -> Tails:
        log_sf, log_cdf = xp.log_gamma_tails(shape, xp.where(x <= 0, np.inf, scale / x))
        return log_cdf, log_sf

    def quantile(self, log_cdf: Array, log_sf: Array, shape: Array, scale: Array) -> Array:
        return inside(scale / gamma_quantile(shape, log_sf, log_cdf), log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, shape: Array, scale: Array) -> Array:
        return positive(scale / rng.standard_gamma(shape, size))


class InverseGamma(Node):
    """The inverse gamma distribution: the conjugate prior for a normal variance.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    shape : array_like or Expr
        The shape parameter, which is positive. The number of elements is `size`.
    scale : array_like or Expr
        The scale, which is the rate of the gamma variable 1 / x.
    {shared}

    Notes
    -----
    The density is scale^shape x^(-shape - 1) exp(-scale / x) / Γ(shape) for positive x.

    References
    ----------
    SciPy's reference for ``scipy.stats.invgamma``.
    The same distribution there is ``invgamma(a=shape, scale=scale)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.InverseGamma("x", shape=3, scale=2)
    >>> print(x.log_density(1.5).round(4))
    -1.5689
    """

    family = InverseGammaFamily()

    @constructor
    def __init__(
        self, name: str, *, shape: Parameter, scale: Parameter, **shared: Unpack[Shared]
    ) -> None: ...
