"""The Laplace, or double exponential, distribution."""

import numpy as np

from nodes.distributions.shared import LOG_TWO, mirrored
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails, from_smaller
from nodes.numerics.support import POSITIVE, REAL


class LaplaceFamily(Family):
    name = "Laplace"
    parameters = {"loc": REAL, "scale": POSITIVE}
    location, scale = "loc", "scale"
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
    """`Laplace(name, loc=, scale=)`: density exp(-|x - loc| / scale) / (2 scale)."""

    family = LaplaceFamily()
