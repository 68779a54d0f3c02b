"""Probabilities held as their two log tails, so that neither end loses its digits."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from nodes.numerics.backend import NUMPY, Array, Backend, Shape

Tails = tuple[Array, Array]
"""Log CDF and log survival. Both are carried, because 1 - p loses whichever tail matters."""
_ROUNDING = 1e-13
"""The relative error allowed in a log tail, so that the quantile of a count's own CDF is that count."""
_BITS = 64
"""A bisection among the floats themselves ends within this many steps."""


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


def least_reaching(
    log_tails: Callable[[Array], Tails], level: Tails, low: Array, high: Array, whole: bool
) -> Array:
    """The least value from `low` to `high` whose CDF reaches `level`. It is a whole number if `whole`.

    The floats in between are bisected by their rank, so that no scale, gap or jump matters.
    """
    low, high, *_ = np.broadcast_arrays(low, high, *level, log_tails(low)[0])
    short = _rank(low) - 1
    enough = _rank(high)
    for _ in range(_BITS):
        middle = (short >> 1) + (enough >> 1) + (short & enough & 1)
        settled = middle == short
        if whole:
            settled |= np.floor(_unrank(short)) + 1 >= np.floor(_unrank(enough))
        if settled.all():
            break
        reached = reaches(log_tails(_unrank(middle)), *level)
        enough = np.where(reached & ~settled, middle, enough)
        short = np.where(reached | settled, short, middle)
    found = np.floor(_unrank(enough)) if whole else _unrank(enough)
    return np.select([np.isnan(low + 0 * np.sign(high)), level[1] == -np.inf], [np.nan, high], found)


def _rank(x: Array) -> Array:
    """Each float's place among all floats, counted from 0."""
    size = np.abs(x, dtype=float).view(np.int64)
    return np.where(x < 0, -size, size)


def _unrank(rank: Array) -> Array:
    return np.sign(rank) * np.abs(rank).view(float)
