"""Improper distributions: flat in x, and flat in log x."""

import math

from nodes.family import Family
from nodes.node import Node
from nodes.numerics.backend import Array, Backend
from nodes.numerics.support import POSITIVE


class FlatFamily(Family):
    name = "Flat"
    proper = has_quantile = has_draws = False
    improper_ends = {math.inf: 0.0, -math.inf: 0.0}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array) -> Array:
        return xp.zeros_like(x)


class LogFlatFamily(Family):
    name = "LogFlat"
    support = POSITIVE
    proper = has_quantile = has_draws = False
    improper_ends = {math.inf: 1.0, 0.0: 1.0}
    heavy_tailed = False

    def log_kernel(self, xp: Backend, x: Array) -> Array:
        return -xp.log(x)


class Flat(Node):
    """`Flat(name)`: the improper density 1 on the real line."""

    family = FlatFamily()


class LogFlat(Node):
    """`LogFlat(name)`: the improper density 1 / x for positive x."""

    family = LogFlatFamily()
