"""The normal distribution."""

import numpy as np

from nodes.expressions.expr import Expr
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails, normal_score
from nodes.numerics.support import POSITIVE, REAL

SPREADS = {"sd": {"var": lambda var: var**0.5, "precision": lambda precision: precision**-0.5}}
LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))


class NormalFamily(Family):
    name = "Normal"
    parameters = {"mean": REAL, "sd": POSITIVE}
    location, scale = "mean", "sd"
    level = ("mean",)
    spread = ("sd",)
    predictors = {"mean": Predictor(log_concave=True)}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, mean: Array, sd: Array) -> Array:
        return (x - mean) ** 2 * (-0.5 / sd**2) - (xp.log(sd) + LOG_ROOT_TWO_PI)

    def log_tails(self, xp: Backend, x: Array, mean: Array, sd: Array) -> Tails:
        z = (x - mean) / sd
        return xp.log_ndtr(z), xp.log_ndtr(-z)

    def quantile(self, log_cdf: Array, log_sf: Array, mean: Array, sd: Array) -> Array:
        return mean + sd * normal_score(log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, mean: Array, sd: Array) -> Array:
        return mean + sd * rng.standard_normal(size)

    def mean(self, mean: Expr, sd: Expr) -> Expr:
        return mean


NORMAL = NormalFamily()


class Normal(Node):
    """`Normal(name, mean=, sd= | var= | precision=)`: density proportional to exp(-(x - mean)² / (2 sd²))."""

    family = NORMAL
    alternatives = SPREADS
