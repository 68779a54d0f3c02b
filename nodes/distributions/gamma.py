"""The gamma distribution."""

import numpy as np

from nodes.distributions.shared import inside, positive
from nodes.expressions.expr import Expr
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.special_functions import gamma_quantile
from nodes.numerics.support import POSITIVE


class GammaFamily(Family):
    name = "Gamma"
    support = POSITIVE
    parameters = {"shape": POSITIVE, "rate": POSITIVE}
    level = ("rate", "shape")
    spread = ("shape", "rate")
    predictors = {"rate": Predictor("log", log_concave=True)}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, shape: Array, rate: Array) -> Array:
        return (shape - 1) * xp.log(x) - rate * x + (shape * xp.log(rate) - xp.gammaln(shape))

    def log_tails(self, xp: Backend, x: Array, shape: Array, rate: Array) -> Tails:
        return xp.log_gamma_tails(shape, rate * x)

    def quantile(self, log_cdf: Array, log_sf: Array, shape: Array, rate: Array) -> Array:
        return inside(gamma_quantile(shape, log_cdf, log_sf) / rate, log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, shape: Array, rate: Array) -> Array:
        # NumPy checks a plain number far faster than an array.
        return positive(rng.standard_gamma(shape.item() if shape.size == 1 else shape, size) / rate)

    def mean(self, shape: Expr, rate: Expr) -> Expr:
        return shape / rate


class Gamma(Node):
    """`Gamma(name, shape=, rate= | scale=)`: density proportional to x^(shape - 1) exp(-rate x)."""

    family = GammaFamily()
    alternatives = {"rate": {"scale": lambda scale: scale**-1}}
