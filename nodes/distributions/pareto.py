"""The Pareto distribution."""

from typing import Any, Unpack

import numpy as np

from nodes.distributions.shared import (
    inside,
)
from nodes.expressions.expr import Expr
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import POSITIVE
from nodes.signatures import Parameter, Shared, constructor


class ParetoFamily(Family):
    name = "Pareto"
    support = POSITIVE
    parameters = {"shape": POSITIVE, "scale": POSITIVE}
    bound_parameters = ("scale",)
    scale = "scale"
    level = ("scale", "shape")
    spread = ("shape",)
    predictors = {"shape": Predictor("log", log_concave=True)}

    def log_kernel(self, xp: Backend, x: Array, shape: Array, scale: Array) -> Array:
        log_x = xp.log(x)
        return xp.log(shape) - log_x - shape * (log_x - xp.log(scale))

    def edge_power(self, edge: float, /, shape: Expr, scale: Expr) -> Expr | float:
        return np.inf

    def log_tails(self, xp: Backend, x: Array, shape: Array, scale: Array) -> Tails:
        log_sf = -shape * xp.log1p(xp.maximum(x - scale, 0.0) / scale)
        return xp.log1mexp(log_sf), log_sf

    def quantile(self, log_cdf: Array, log_sf: Array, shape: Array, scale: Array) -> Array:
        log_rest = np.where(log_cdf < log_sf, NUMPY.log1mexp(log_cdf), log_sf)
        return inside(scale * np.exp(-log_rest / shape), log_cdf, log_sf)

    def bounds(self, shape: Any, scale: Any) -> tuple[Any, Any]:
        return scale, np.inf


class Pareto(Node):
    """The Pareto distribution: values above a least one, with a tail that falls as a power.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    shape : array_like or Expr
        The power of the tail, which is positive. The smaller it is, the heavier the tail.
    scale : array_like or Expr
        The least value, which is positive.
    {shared}

    Notes
    -----
    Pr(X > x) is (scale / x)^shape for x of at least scale. There is a mean only if shape is above 1.

    References
    ----------
    SciPy's reference for ``scipy.stats.pareto``.
    The same distribution there is ``pareto(b=shape, scale=scale)``.

    Examples
    --------
    >>> import nodes as nd
    >>> x = nd.Pareto("x", shape=3, scale=2)
    >>> print(x.log_density(4.0).round(4))
    -2.3671
    """

    family = ParetoFamily()

    @constructor
    def __init__(
        self, name: str, *, shape: Parameter, scale: Parameter, **shared: Unpack[Shared]
    ) -> None: ...
