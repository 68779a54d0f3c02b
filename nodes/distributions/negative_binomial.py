"""The negative binomial distribution."""

import numpy as np

from nodes.distributions.shared import HUGE, count_quantile, count_tails, logit_beta_tails, poisson_draw
from nodes.expressions.expr import Expr
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import COUNT, NON_NEGATIVE, POSITIVE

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
        variance, top = mean + mean**2 / dispersion, np.where(mean == 0, 0.0, np.inf)
        return count_quantile(self.log_tails, (log_cdf, log_sf), mean, variance, top, mean, dispersion)

    def draw(self, rng: np.random.Generator, size: Shape, /, mean: Array, dispersion: Array) -> Array:
        r = np.where(dispersion > 0, np.minimum(dispersion, HUGE), np.nan)
        return poisson_draw(rng, size, np.where(mean >= 0, mean * (rng.standard_gamma(r, size) / r), np.nan))

    def mean(self, mean: Expr, dispersion: Expr) -> Expr:
        return mean


class NegativeBinomial(Node):
    """`NegativeBinomial(name, mean=, dispersion=)`: a Poisson count whose rate is gamma distributed.

    Its variance is mean + mean² / dispersion.
    """

    family = NegativeBinomialFamily()
