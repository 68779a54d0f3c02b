"""The negative binomial distribution."""

from typing import Unpack

import numpy as np

from nodes.distributions.shared import HUGE, count_quantile, count_tails, logit_beta_tails, poisson_draw
from nodes.expressions.expr import Expr
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import COUNT, NON_NEGATIVE, POSITIVE
from nodes.signatures import Parameter, Shared, constructor

_POISSON_LIMIT = 1e10
"""Past this dispersion, rounding in the log gamma function outweighs what is left of the overdispersion."""


class NegativeBinomialFamily(Family):
    name = "NegativeBinomial"
    support = COUNT
    parameters = {"mean": NON_NEGATIVE, "dispersion": POSITIVE}
    level = ("mean",)
    spread = ("dispersion",)
    predictors = {"mean": Predictor("log", log_concave=True)}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, mean: Array, dispersion: Array) -> Array:
        r = xp.minimum(dispersion, _POISSON_LIMIT)
        rising = xp.gammaln(x + r) - xp.gammaln(r)
        return rising + x * xp.log((mean + (x == 0)) / (mean + r)) - r * xp.log1p(mean / r)

    def log_base(self, xp: Backend, x: Array) -> Array:
        return -xp.gammaln(x + 1)

    def log_tails(self, xp: Backend, x: Array, mean: Array, dispersion: Array) -> Tails:
        logit = xp.log(dispersion) - xp.log(mean)
        return count_tails(xp, x, np.inf, lambda k: logit_beta_tails(xp, dispersion, k + 1, logit))

    def quantile(self, log_cdf: Array, log_sf: Array, mean: Array, dispersion: Array) -> Array:
        variance = mean + mean**2 / dispersion
        top = np.where(mean == 0, 0.0, np.inf)
        return count_quantile(self.log_tails, (log_cdf, log_sf), mean, variance, top, mean, dispersion)

    def draw(self, rng: np.random.Generator, size: Shape, /, mean: Array, dispersion: Array) -> Array:
        r = np.where(dispersion > 0, np.minimum(dispersion, HUGE), np.nan)
        return poisson_draw(rng, size, np.where(mean >= 0, mean * (rng.standard_gamma(r, size) / r), np.nan))

    def mean(self, mean: Expr, dispersion: Expr) -> Expr:
        return mean


class NegativeBinomial(Node):
    """The negative binomial distribution: a count that varies more than a Poisson does.

    Parameters
    ----------
    name : str
        The name of the node, unique in its model.
    mean : array_like or Expr
        The mean, 0 or more.
    dispersion : array_like or Expr
        A positive number. The larger it is, the nearer the distribution is to the Poisson.
    {shared}

    Notes
    -----
    It is a Poisson count whose rate is gamma distributed. With r = dispersion and q = r / (r + mean), the
    mass is Γ(x + r) q^r (1 - q)^x / (Γ(r) x!). The variance is mean + mean² / dispersion.

    References
    ----------
    SciPy's reference for ``scipy.stats.nbinom``.
    The same distribution there is ``nbinom(n=dispersion, p=dispersion / (dispersion + mean))``.

    Examples
    --------
    >>> import nodes as nd
    >>> y = nd.NegativeBinomial("y", mean=2.5, dispersion=3)
    >>> print(y.log_density(4).round(4))
    -2.2642
    """

    family = NegativeBinomialFamily()

    @constructor
    def __init__(
        self, name: str, *, mean: Parameter, dispersion: Parameter, **shared: Unpack[Shared]
    ) -> None: ...
