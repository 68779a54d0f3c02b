"""The Gumbel distribution of maxima."""

import numpy as np

from nodes.distributions.shared import hazard_tails, log_hazard_at
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import POSITIVE, REAL


class GumbelFamily(Family):
    name = "Gumbel"
    parameters = {"loc": REAL, "scale": POSITIVE}
    location, scale = "loc", "scale"
    level = ("loc",)
    spread = ("scale",)
    predictors = {"loc": Predictor(log_concave=True)}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, loc: Array, scale: Array) -> Array:
        z = (loc - x) / scale
        return z - xp.exp(z) - xp.log(scale)

    def log_tails(self, xp: Backend, x: Array, loc: Array, scale: Array) -> Tails:
        log_sf, log_cdf = hazard_tails(xp, (loc - x) / scale)
        return log_cdf, log_sf

    def quantile(self, log_cdf: Array, log_sf: Array, loc: Array, scale: Array) -> Array:
        return loc - scale * log_hazard_at(log_sf, log_cdf)

    def draw(self, rng: np.random.Generator, size: Shape, /, loc: Array, scale: Array) -> Array:
        return loc + scale * rng.gumbel(size=size)


class Gumbel(Node):
    """`Gumbel(name, loc=, scale=)`: CDF exp(-exp(-(x - loc) / scale)), with its long tail on the right."""

    family = GumbelFamily()
