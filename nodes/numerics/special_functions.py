"""Special functions that stay accurate far into both tails, on the log scale.

SciPy serves the bulk. Continued fractions take over only where it underflows or stops converging.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

_Pair = tuple[np.ndarray, np.ndarray]

_SAFE_COMPLEMENT = 0.999
"""Up to this probability, 1 - p keeps twelve digits."""
_UNDERFLOW = 1e-200
"""A smaller tail is computed on the log scale, well before it would underflow."""
_LARGE_SHAPE = 1e5
"""Past this shape, SciPy's incomplete gamma series is cut short beyond 4.5 standard deviations."""
_LARGE_SHAPE_TAIL = 1e-5
"""A tail just inside those 4.5 standard deviations."""
_MAX_TERMS = 300
"""Bounds a continued fraction. They are used only in far tails, where they converge fast."""
_MAX_STEPS = 100
"""Bounds Newton's method, which converges on these concave functions."""
_LAST_DIGITS = 1e-15
"""A continued fraction has converged when a term changes it by only a few units in the last place."""
_STIRLING_SHAPE = 1e3
"""Past this shape, two terms of Stirling's series are exact to rounding."""
_GAMMA_LAST_STEP = 1e-10
"""Newton's method doubles its digits, so after a relative step this small only rounding is left."""
_BETA_LAST_STEP = 1e-9
"""The same for a step in the logit."""
_SMALL_X = 1e-3
"""Below this, 1 - x has lost three digits of x."""
_BETA_REACH = -30.0
"""The log tail down to which SciPy's inverse of the beta CDF is trusted."""
_NEAR_ONE = 5
"""Past this logit a quantile is found from its complement, which keeps more digits."""
_PURE_POWER = 600
"""Past this logit, short of where expit underflows, a tail is a pure power to every digit."""


def log1mexp(log_p: ArrayLike) -> np.ndarray:
    """log(1 - p) from log p."""
    log_p = np.minimum(log_p, 0.0)
    with np.errstate(divide="ignore"):
        return np.where(log_p > -np.log(2), np.log(-np.expm1(log_p)), np.log1p(-np.exp(log_p)))


def flattened(*arrays: ArrayLike) -> tuple[tuple[int, ...], list[np.ndarray]]:
    """The common shape of `arrays`, and each as a flat array of that size. They may be views."""
    full = np.broadcast_arrays(*(np.asarray(array, dtype=float) for array in arrays))
    return full[0].shape, [array.reshape(-1) for array in full]


def _continued_fraction(first: np.ndarray, term: Callable[[int], _Pair]) -> np.ndarray:
    """first + a1 / (b1 + a2 / (b2 + ...)) by Lentz's method, where `term(m)` is (am, bm)."""
    value = first
    c = first
    d = np.zeros_like(first)
    for m in range(1, _MAX_TERMS):
        a, b = term(m)
        c = b + a / c
        d = 1 / (b + a * d)
        value = value * (change := c * d)
        if not (np.abs(change - 1) > _LAST_DIGITS).any():
            break
    return value


def _both_tails(p: np.ndarray, complement: Callable[[np.ndarray], np.ndarray]) -> _Pair:
    """log p and log(1 - p). `complement` gives 1 - p at the places where subtraction would not do."""
    log_p = np.log(p)
    log_q = np.log1p(-p)
    if (high := np.flatnonzero(p > _SAFE_COMPLEMENT)).size:
        q = complement(high)
        log_p[high] = np.log1p(-q)
        log_q[high] = np.log(q)
    return log_p, log_q


def _log_gamma_front(a: np.ndarray, x: np.ndarray, log_x: np.ndarray) -> np.ndarray:
    """log(x^a exp(-x) / Gamma(a)), by Stirling's series where its terms would cancel."""
    direct = a * log_x - x - special.gammaln(a)
    large = np.logical_and(a > _STIRLING_SHAPE, x > a / 2)
    if not large.any():
        return direct
    stirling = (
        a * np.log1p((x - a) / a) - (x - a) + 0.5 * np.log(a / (2 * np.pi)) - (1 - 1 / (30 * a**2)) / (12 * a)
    )
    return np.where(large, stirling, direct)


def _far_gamma(a: np.ndarray, x: np.ndarray, log_x: np.ndarray, upper: bool) -> _Pair:
    """The log of a far tail of Gamma(a, 1), and the size of its derivative in log x."""
    gap = x - a
    if upper:
        slope = _continued_fraction(gap + 1, lambda m: (m * (a - m), gap + (2 * m + 1)))
    else:
        slope = _continued_fraction(-gap, lambda m: (m * x, m - gap))
    return _log_gamma_front(a, x, log_x) - np.log(slope), slope


def _gamma_reach(a: np.ndarray) -> np.ndarray:
    """The log tail down to which SciPy is trusted."""
    return np.log(np.where(a > _LARGE_SHAPE, _LARGE_SHAPE_TAIL, _UNDERFLOW))


@np.errstate(all="ignore")
def log_gamma_tails(shape: ArrayLike, x: ArrayLike) -> _Pair:
    """Log CDF and log survival of Gamma(shape, 1) at any real or infinite `x`."""
    size, (a, z) = flattened(shape, np.maximum(x, 0.0))
    cdf, sf = _both_tails(special.gammainc(a, z), lambda at: special.gammaincc(a[at], z[at]))
    for small, large, upper in ((cdf, sf, False), (sf, cdf, True)):
        if (at := np.flatnonzero(small < np.log(_LARGE_SHAPE_TAIL))).size:
            at = at[(small[at] < _gamma_reach(a[at])) & (z[at] > 0) & (z[at] < np.inf)]
        if at.size:
            small[at] = _far_gamma(a[at], z[at], np.log(z[at]), upper)[0]
            large[at] = np.log1p(-np.exp(small[at]))
    return cdf.reshape(size), sf.reshape(size)


def _far_gamma_quantile(a: np.ndarray, level: np.ndarray, upper: bool) -> np.ndarray:
    """Newton's method in log x, where the log tail is concave, from a bound that lies further out."""
    spread = np.sqrt(-2 * a * level)
    power_law = (level + special.gammaln(a + 1)) / a
    log_x = np.log(a + spread - level) if upper else np.fmax(power_law, np.log(a - spread))
    for _ in range(_MAX_STEPS):
        tail, slope = _far_gamma(a, np.exp(log_x), log_x, upper)
        step = (tail - level) / slope
        log_x = log_x + step if upper else log_x - step
        if not (np.abs(step) > _GAMMA_LAST_STEP * np.maximum(1.0, -log_x)).any():
            break
    return np.exp(log_x)


@np.errstate(all="ignore")
def gamma_quantile(shape: ArrayLike, log_cdf: ArrayLike, log_sf: ArrayLike) -> np.ndarray:
    """The quantile of Gamma(shape, 1), from whichever log tail is smaller."""
    size, (a, cdf, sf) = flattened(shape, log_cdf, log_sf)
    x = np.full(a.shape, np.nan)
    level = np.minimum(cdf, sf)
    far = (level < _gamma_reach(a)) & (level > -np.inf)
    for side, inverse, upper in (
        (cdf < sf, special.gammaincinv, False),
        (cdf >= sf, special.gammainccinv, True),
    ):
        if (at := side & ~far).any():
            x[at] = inverse(a[at], np.exp(level[at]))
        if (at := side & far).any():
            x[at] = _far_gamma_quantile(a[at], level[at], upper)
    return x.reshape(size)


def _log_beta_front(a: np.ndarray, b: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """log(x^a y^b / B(a, b)), where y is 1 - x."""
    log_x = np.where(x < y, np.log(x), np.log1p(-y))
    log_y = np.where(x < y, np.log1p(-x), np.log(y))
    return a * log_x + b * log_y - special.betaln(a, b)


def _far_beta(a: np.ndarray, b: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The log of the far lower tail of Beta(a, b), by the fraction of DiDonato and Morris (1992)."""
    gap = a * y - b * x + 1

    def term(m: int) -> _Pair:
        # Divided through by the gap, so that huge shapes do not overflow.
        odd = a + (2 * m - 1)
        shared = m * ((b - m) * x / gap) / odd
        numerator = (a + (m - 1)) / odd * ((a + b + (m - 1)) * x / gap) * shared
        return numerator, m / gap + shared + (a + m) / (odd + 2) * (1 + m * (1 + y) / gap)

    return _log_beta_front(a, b, x, y) - np.log(gap * _continued_fraction(a / (a + 1), term))


def _beta_survival(a: np.ndarray, b: np.ndarray, x: np.ndarray) -> np.ndarray:
    """`betaincc`, which is ten times slower than `betainc` and needed only where 1 - x loses digits."""
    survival = special.betainc(b, a, 1 - x)
    small = x < _SMALL_X
    survival[small] = special.betaincc(a[small], b[small], x[small])
    return survival


@np.errstate(all="ignore")
def log_beta_tails(a: ArrayLike, b: ArrayLike, x: ArrayLike, one_minus_x: ArrayLike) -> _Pair:
    """Log CDF and log survival of Beta(a, b) at any real or infinite `x`.

    Only the smaller of `x` and `one_minus_x` needs to be accurate.
    """
    flip = np.greater(x, one_minus_x)
    nearer = np.maximum(np.minimum(x, one_minus_x), 0.0)
    size, (p, q, z) = flattened(np.where(flip, b, a), np.where(flip, a, b), nearer)
    near, away = _both_tails(special.betainc(p, q, z), lambda at: _beta_survival(p[at], q[at], z[at]))
    if (at := np.flatnonzero((near < np.log(_UNDERFLOW)) & (z > 0))).size:
        near[at] = _far_beta(p[at], q[at], z[at], 1 - z[at])
        away[at] = -np.exp(near[at])
    if (at := np.flatnonzero(away < np.log(_UNDERFLOW))).size:
        away[at] = _far_beta(q[at], p[at], 1 - z[at], z[at])
        near[at] = -np.exp(away[at])
    near = near.reshape(size)
    away = away.reshape(size)
    return np.where(flip, away, near), np.where(flip, near, away)


@np.errstate(all="ignore")
def beta_logit_quantile(a: ArrayLike, b: ArrayLike, log_cdf: ArrayLike, log_sf: ArrayLike) -> np.ndarray:
    """The logit of the quantile of Beta(a, b), which keeps its digits near both 0 and 1."""
    flip = np.greater(log_cdf, log_sf)
    size, (p, q, level) = flattened(np.where(flip, b, a), np.where(flip, a, b), np.minimum(log_cdf, log_sf))
    trusted = np.exp(np.maximum(level, _BETA_REACH))
    logit = special.logit(special.betaincinv(p, q, trusted))
    if (at := logit > _NEAR_ONE).any():
        logit[at] = -special.logit(special.betainccinv(q[at], p[at], trusted[at]))
    # Close to either end the tail is a pure power, and those powers bound the quantile.
    log_beta = special.betaln(p, q)
    lowest = (level + np.log(p) + log_beta) / p
    highest = -(log1mexp(level) + np.log(q) + log_beta) / q
    logit = np.where(
        lowest < -_PURE_POWER,
        lowest,
        np.where(highest > _PURE_POWER, np.where(logit < _PURE_POWER, logit, highest), logit),
    )
    if (at := (lowest >= -_PURE_POWER) & ((level < _BETA_REACH) | np.isnan(logit))).any():
        logit[at] = _far_beta_logit(p[at], q[at], level[at], logit[at], lowest[at])
    return np.where(flip, -logit.reshape(size), logit.reshape(size))


def _far_beta_logit(
    a: np.ndarray, b: np.ndarray, level: np.ndarray, start: np.ndarray, lowest: np.ndarray
) -> np.ndarray:
    """Newton's method in the logit, where the log CDF is concave."""
    logit = np.fmax(start, lowest)
    at = np.arange(len(start))
    for _ in range(_MAX_STEPS):
        point = a[at], b[at], special.expit(logit[at]), special.expit(-logit[at])
        tail = log_beta_tails(*point)[0]
        step = (level[at] - tail) * np.exp(tail - _log_beta_front(*point))
        logit[at] = np.fmax(logit[at] + step, lowest[at])
        if not (at := at[np.abs(step) > _BETA_LAST_STEP]).size:
            break
    return logit
