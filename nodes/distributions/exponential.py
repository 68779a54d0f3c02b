"""The exponential distribution."""

import numpy as np

from nodes.distributions.shared import inside, positive
from nodes.expressions.expr import Expr
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import POSITIVE


class ExponentialFamily(Family):
    name = "Exponential"
    support = POSITIVE
    parameters = {"rate": POSITIVE}
    level = ("rate",)
    predictors = {"rate": Predictor("log", log_concave=True)}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, rate: Array) -> Array:
        return xp.log(rate) - rate * x

    def log_tails(self, xp: Backend, x: Array, rate: Array) -> Tails:
        log_sf = -rate * xp.maximum(x, 0.0)
        return xp.log1mexp(log_sf), log_sf

    def quantile(self, log_cdf: Array, log_sf: Array, rate: Array) -> Array:
        hazard = -np.where(log_cdf < log_sf, NUMPY.log1mexp(log_cdf), log_sf)
        return inside(hazard / rate, log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, rate: Array) -> Array:
        return positive(rng.standard_exponential(size) / rate)

    def mean(self, rate: Expr) -> Expr:
        return 1 / rate


class Exponential(Node):
    """`Exponential(name, rate=)`: density rate exp(-rate x)."""

    family = ExponentialFamily()
