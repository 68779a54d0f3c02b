"""The logistic distribution."""

import numpy as np

from nodes.expressions.expr import Expr
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import POSITIVE, REAL


class LogisticFamily(Family):
    name = "Logistic"
    parameters = {"loc": REAL, "scale": POSITIVE}
    location, scale = "loc", "scale"
    level = ("loc",)
    spread = ("scale",)
    predictors = {"loc": Predictor(log_concave=True)}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, loc: Array, scale: Array) -> Array:
        z = xp.abs(x - loc) / -scale
        return z - 2 * xp.log1p(xp.exp(z)) - xp.log(scale)

    def log_tails(self, xp: Backend, x: Array, loc: Array, scale: Array) -> Tails:
        z = (x - loc) / scale
        return -xp.softplus(-z), -xp.softplus(z)

    def quantile(self, log_cdf: Array, log_sf: Array, loc: Array, scale: Array) -> Array:
        return loc + scale * (log_cdf - log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, loc: Array, scale: Array) -> Array:
        return loc + scale * rng.logistic(size=size)

    def mean(self, loc: Expr, scale: Expr) -> Expr:
        return loc


class Logistic(Node):
    """`Logistic(name, loc=, scale=)`: CDF expit((x - loc) / scale)."""

    family = LogisticFamily()
