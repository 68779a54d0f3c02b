"""Probabilities held as their two log tails, so that neither end loses its digits."""

from __future__ import annotations

import numpy as np
from scipy import special

from nodes.numerics.backend import NUMPY, Array, Backend, Shape

Tails = tuple[Array, Array]
"""Log CDF and log survival. Both are carried, because 1 - p loses whichever tail matters."""
_ROUNDING = 1e-13
"""The relative error allowed in a log tail, so that the quantile of a count's own CDF is that count."""


def uniform_tails(rng: np.random.Generator, shape: Shape) -> Tails:
    """log u and log(1 - u) for uniform u."""
    u = np.maximum(rng.random(shape), 2.0**-54)
    return np.log(u), np.log1p(-u)


def from_smaller(xp: Backend, log_tail: Array, is_lower: Array) -> Tails:
    """Both log tails from the smaller one."""
    other = xp.log1p(-xp.exp(log_tail))
    return xp.where(is_lower, log_tail, other), xp.where(is_lower, other, log_tail)


def tails_at(level: Tails, low: Tails, high: Tails) -> Tails:
    """The point at fraction `level` of the way from probability `low` to probability `high`."""
    log_u, log_rest = level
    cdf, sf = (np.logaddexp(log_rest + a, log_u + b) for a, b in zip(low, high, strict=True))
    return from_smaller(NUMPY, np.minimum(cdf, sf), cdf < sf)


def tails_between(rng: np.random.Generator, low: Tails, high: Tails) -> Tails:
    """A uniform point between two probabilities."""
    shape = np.broadcast_shapes(np.shape(low[0]), np.shape(high[0]))
    return tails_at(uniform_tails(rng, shape), low, high)


def log_mass_between(xp: Backend, low: Tails, high: Tails) -> Array:
    """The log of `high` minus `low`, taken in whichever tail keeps its digits."""
    left = high[0] < low[1]
    larger = xp.where(left, high[0], low[1])
    smaller = xp.where(left, low[0], high[1])
    return xp.where(larger == -np.inf, -np.inf, larger + xp.log1mexp(smaller - larger))


def normal_score(log_cdf: Array, log_sf: Array) -> Array:
    """The standard normal quantile, from whichever log tail is smaller."""
    z = special.ndtri_exp(np.minimum(log_cdf, log_sf))
    return np.where(log_cdf < log_sf, z, -z)


def reaches(at: Tails, log_cdf: Array, log_sf: Array) -> Array:
    """Whether the CDF `at` reaches a level, allowing for rounding in both."""
    return np.where(log_cdf < log_sf, at[0] >= log_cdf * (1 + _ROUNDING), at[1] <= log_sf * (1 - _ROUNDING))
