"""Pieces that several families are built from."""

from collections.abc import Callable

import numpy as np

from nodes.numerics.backend import NUMPY, Array, Backend, Shape
from nodes.numerics.log_tails import Tails, from_smaller, normal_score, reaches
from nodes.numerics.special_functions import flattened, log1mexp

TINY = float(np.finfo(float).tiny)
HUGE = float(np.finfo(float).max)
BELOW_ONE = 1 - 2.0**-53
LOG_TWO = float(np.log(2))
LARGEST_EXACT_COUNT = 1e15
"""Counts beyond this are drawn from an approximation: NumPy's generators overflow soon after."""
LOG_EDGE = 700.0
"""exp() of anything within this distance of zero neither overflows nor underflows."""
_MAX_PROBES = 1200
"""Bounds the search for a quantile: enough for growing steps to cross the range of floats, and then to bisect."""
_SMALL_LOG_HAZARD = -40
"""Below this, 1 - exp(-hazard) equals the hazard to every digit."""
_LEAST_STRIDE = 2.0**-50
"""A step of this share of a huge count still moves it to another float."""


def positive(x: Array) -> Array:
    """`x`, with values that underflowed or overflowed moved to the nearest positive number."""
    return np.minimum(np.maximum(x, TINY), HUGE)


def inside(x: Array, log_cdf: Array, log_sf: Array, upper: float = HUGE) -> Array:
    """A positive quantile, which reaches an end of the support only at a level of exactly 0 or 1."""
    return np.clip(x, np.where(log_cdf > -np.inf, TINY, 0.0), np.where(log_sf > -np.inf, upper, np.inf))


def mirrored(distance: Array, log_cdf: Array, log_sf: Array) -> Array:
    """The quantile of a symmetric distribution, from its distance to the centre."""
    return np.where(log_cdf < log_sf, -distance, distance)


def from_here_on(x: Array, xp: Backend = NUMPY) -> Array:
    """For each component of a vector, the sum of it and those after it."""
    return xp.flip(xp.cumsum(xp.flip(x, -2), axis=-2), -2)


def hazard_tails(xp: Backend, log_hazard: Array) -> Tails:
    """The log tails where the survival is exp(-exp(log_hazard))."""
    log_sf = -xp.exp(log_hazard)
    return xp.where(log_hazard < _SMALL_LOG_HAZARD, log_hazard, xp.log1mexp(log_sf)), log_sf


def log_hazard_at(log_cdf: Array, log_sf: Array) -> Array:
    """The inverse of `hazard_tails`."""
    return np.where(
        log_cdf < _SMALL_LOG_HAZARD, log_cdf, np.log(-np.where(log_cdf < log_sf, log1mexp(log_cdf), log_sf))
    )


def logit_beta_tails(xp: Backend, a: Array, b: Array, logit: Array) -> Tails:
    """The log tails of Beta(a, b) at expit(logit), even where that rounds to 0 or 1."""
    held = xp.clip(logit, -LOG_EDGE, LOG_EDGE)
    cdf, sf = xp.log_beta_tails(a, b, xp.expit(held), xp.expit(-held))
    # Beyond the edge, each tail is a pure power.
    cdf = cdf + a * xp.minimum(logit - held, 0.0)
    sf = sf - b * xp.maximum(logit - held, 0.0)
    lower = xp.where(logit == held, cdf < sf, logit < held)
    return from_smaller(xp, xp.where(lower, cdf, sf), lower)


def count_tails(xp: Backend, x: Array, top: Array, tails: Callable[[Array], Tails]) -> Tails:
    """The log tails of a count from 0 to `top` at any `x`, given `tails` for whole numbers below `top`."""
    below = x < 0
    above = x >= top
    cdf, sf = tails(xp.where(below | above, 0.0, xp.floor(x)))
    return (
        xp.where(below, -np.inf, xp.where(above, 0.0, cdf)),
        xp.where(below, 0.0, xp.where(above, -np.inf, sf)),
    )


def count_quantile(
    log_tails: Callable[..., Tails], level: Tails, mean: Array, variance: Array, top: Array, *params: Array
) -> Array:
    """The quantile of a count: bracket it by growing steps from a normal guess, then bisect."""
    guess = np.round(mean + np.sqrt(variance) * normal_score(*level))
    size, (cdf, sf, guess, top, *flat) = flattened(*level, guess, top, *params)
    low = np.full(cdf.shape, -1.0)
    high = np.where(cdf == -np.inf, 0.0, top)
    trial = np.clip(np.nan_to_num(guess), 0.0, top)
    invalid = np.any(np.isnan([cdf, sf, *flat]), axis=0)
    at = np.flatnonzero((high > 0) & (sf > -np.inf) & ~invalid)
    step = 1.0
    for _ in range(_MAX_PROBES):
        if not at.size:
            break
        k = trial[at]
        enough = reaches(log_tails(NUMPY, k, *(p[at] for p in flat)), cdf[at], sf[at])
        a = low[at] = np.where(enough, low[at], k)
        b = high[at] = np.where(enough, k, high[at])
        middle = np.floor(a / 2 + b / 2)
        stride = np.maximum(step, np.ceil(k * _LEAST_STRIDE))
        trial[at] = k = np.where(enough, np.maximum(k - stride, middle), np.minimum(k + stride, middle))
        at = at[(k > a) & (k < b)]
        step = step * 4
    return np.where(invalid, np.nan, high).reshape(size)


def poisson_draw(rng: np.random.Generator, size: Shape, rate: Array) -> Array:
    """Poisson counts as floats: approximate for a huge rate, NaN for an invalid one."""
    usual = (rate >= 0) & (rate <= LARGEST_EXACT_COUNT)
    if np.all(usual):
        return rng.poisson(rate, size).astype(float)
    huge = np.round(rate * (1 + rng.standard_normal(size) / np.sqrt(rate)))
    return np.where(usual, rng.poisson(np.where(usual, rate, 0.0), size), huge)
