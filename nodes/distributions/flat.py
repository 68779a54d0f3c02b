"""Improper distributions: flat in x, and flat in log x."""

from nodes.family import Family
from nodes.node import Node
from nodes.numerics.backend import Array, Backend
from nodes.numerics.support import POSITIVE


class FlatFamily(Family):
    name = "Flat"
    proper = has_quantile = has_draws = False

    def log_kernel(self, xp: Backend, x: Array) -> Array:
        return xp.zeros_like(x)


class LogFlatFamily(Family):
    name = "LogFlat"
    support = POSITIVE
    proper = has_quantile = has_draws = False

    def log_kernel(self, xp: Backend, x: Array) -> Array:
        return -xp.log(x)


class Flat(Node):
    """`Flat(name)`: the improper density 1 on the real line."""

    family = FlatFamily()


class LogFlat(Node):
    """`LogFlat(name)`: the improper density 1 / x for positive x."""

    family = LogFlatFamily()
