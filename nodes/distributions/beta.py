"""The beta distribution."""

from typing import Unpack

import numpy as np
from scipy import special

from nodes.distributions.shared import BELOW_ONE, TINY, inside
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.special_functions import beta_logit_quantile
from nodes.numerics.support import OPEN_UNIT, POSITIVE
from nodes.signatures import Parameter, Shared, constructor


class BetaFamily(Family):
    name = "Beta"
    support = OPEN_UNIT
    parameters = {"a": POSITIVE, "b": POSITIVE}
    level = ("a", "b")
    spread = ("a", "b")
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, a: Array, b: Array) -> Array:
        if self.support.closed:  # x ** 0 is 1, but 0 * log(0) is NaN
            x = xp.where((x == 0) & (a == 1), TINY, xp.where((x == 1) & (b == 1), BELOW_ONE, x))
        return (a - 1) * xp.log(x) + (b - 1) * xp.log1p(-x) - xp.betaln(a, b)

    def edge_power(self, edge: float, /, a: Expr, b: Expr) -> Expr | float:
        return a - 1 if edge == 0 else b - 1

    def log_tails(self, xp: Backend, x: Array, a: Array, b: Array) -> Tails:
        return xp.log_beta_tails(a, b, x, 1 - x)

    def quantile(self, log_cdf: Array, log_sf: Array, a: Array, b: Array) -> Array:
        return inside(special.expit(beta_logit_quantile(a, b, log_cdf, log_sf)), log_cdf, log_sf, BELOW_ONE)

    def draw(self, rng: np.random.Generator, size: Shape, /, a: Array, b: Array) -> Array:
        return np.minimum(np.maximum(rng.beta(a, b, size), TINY), BELOW_ONE)

    def mean(self, a: Expr, b: Expr) -> Expr:
        return a / (a + b)


class Beta(Node):
    """The beta distribution, for a probability or a proportion.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    a : array_like or Expr
        The first shape, which is positive. It draws the values towards 1.
    b : array_like or Expr
        The second shape, which is positive. It draws the values towards 0.
    {shared}

    Notes
    -----
    The density is x^(a - 1) (1 - x)^(b - 1) / B(a, b) between 0 and 1. The mean is a / (a + b).

    References
    ----------
    SciPy's reference for ``scipy.stats.beta``.
    The same distribution there is ``beta(a, b)``.

    Examples
    --------
    >>> import nodes as nd
    >>> p = nd.Beta("p", a=2, b=5)
    >>> print(p.log_density(0.3).round(4))
    0.7705
    """

    family = BetaFamily()

    @constructor
    def __init__(self, name: str, *, a: Parameter, b: Parameter, **shared: Unpack[Shared]) -> None: ...
