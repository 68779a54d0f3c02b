"""The Cauchy distribution."""

import numpy as np

from nodes.distributions.shared import mirrored
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails, from_smaller
from nodes.numerics.support import POSITIVE, REAL


class CauchyFamily(Family):
    name = "Cauchy"
    parameters = {"loc": REAL, "scale": POSITIVE}
    location, scale = "loc", "scale"
    level = ("loc",)
    spread = ("scale",)
    predictors = {"loc": Predictor()}

    def log_kernel(self, xp: Backend, x: Array, loc: Array, scale: Array) -> Array:
        return -xp.log(np.pi * scale) - xp.log1p(((x - loc) / scale) ** 2)

    def log_tails(self, xp: Backend, x: Array, loc: Array, scale: Array) -> Tails:
        return from_smaller(xp, xp.log(xp.arctan2(scale, xp.abs(x - loc)) / np.pi), x < loc)

    def quantile(self, log_cdf: Array, log_sf: Array, loc: Array, scale: Array) -> Array:
        tail = np.exp(np.minimum(log_cdf, log_sf))
        distance = np.where(tail < 0.25, 1 / np.tan(np.pi * tail), np.tan(np.pi * (0.5 - tail)))
        return loc + scale * mirrored(distance, log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, loc: Array, scale: Array) -> Array:
        return loc + scale * rng.standard_cauchy(size)


class Cauchy(Node):
    """`Cauchy(name, loc=, scale=)`: density 1 / (π scale (1 + z²)), where z = (x - loc) / scale."""

    family = CauchyFamily()
