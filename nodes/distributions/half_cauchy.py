"""The half-Cauchy distribution."""

import numpy as np

from nodes.distributions.shared import inside, positive
from nodes.family import Family
from nodes.node import Node
from nodes.numerics.backend import Array, Backend, Shape
from nodes.numerics.log_tails import Tails, from_smaller
from nodes.numerics.support import POSITIVE


class HalfCauchyFamily(Family):
    name = "HalfCauchy"
    support = POSITIVE
    parameters = {"scale": POSITIVE}
    scale = "scale"
    spread = ("scale",)

    def log_kernel(self, xp: Backend, x: Array, scale: Array) -> Array:
        return -xp.log(np.pi / 2 * scale) - xp.log1p((x / scale) ** 2)

    def log_tails(self, xp: Backend, x: Array, scale: Array) -> Tails:
        angle = xp.arctan2(xp.clip(x, 0.0, scale), xp.maximum(x, scale))
        return from_smaller(xp, xp.log(angle * (2 / np.pi)), x < scale)

    def quantile(self, log_cdf: Array, log_sf: Array, scale: Array) -> Array:
        ratio = np.tan(np.pi / 2 * np.exp(np.minimum(log_cdf, log_sf)))
        return inside(scale * np.where(log_cdf < log_sf, ratio, 1 / ratio), log_cdf, log_sf)

    def draw(self, rng: np.random.Generator, size: Shape, /, scale: Array) -> Array:
        return positive(scale * np.abs(rng.standard_cauchy(size)))


class HalfCauchy(Node):
    """`HalfCauchy(name, scale=)`: density 2 / (π scale (1 + (x / scale)²)) for positive x."""

    family = HalfCauchyFamily()
