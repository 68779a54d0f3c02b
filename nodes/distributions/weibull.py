"""The Weibull distribution."""

import numpy as np

from nodes.distributions.shared import hazard_tails, inside, log_hazard_at, positive
from nodes.family import Family, Predictor
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails
from nodes.numerics.support import POSITIVE


class WeibullFamily(Family):
    name = "Weibull"
    support = POSITIVE
    parameters = {"shape": POSITIVE, "scale": POSITIVE}
    scale = "scale"
    level = ("scale",)
    spread = ("shape",)
    predictors = {"scale": Predictor("log", log_concave=True)}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array, shape: Array, scale: Array) -> Array:
        log_x = xp.log(x)
        log_hazard = shape * (log_x - xp.log(scale))
        return log_hazard - xp.exp(log_hazard) + (xp.log(shape) - log_x)

    def log_tails(self, xp: Backend, x: Array, shape: Array, scale: Array) -> Tails:
        return hazard_tails(xp, shape * (xp.log(xp.maximum(x, 0.0)) - xp.log(scale)))

    def quantile(self, log_cdf: Array, log_sf: Array, shape: Array, scale: Array) -> Array:
        return inside(scale * np.exp(log_hazard_at(log_cdf, log_sf) / shape), log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, shape: Array, scale: Array) -> Array:
        return positive(scale * rng.standard_exponential(size) ** (1 / shape))


class Weibull(Node):
    """`Weibull(name, shape=, scale=)`: survival exp(-(x / scale)^shape)."""

    family = WeibullFamily()
