"""The log tails of the beta-binomial distribution, as sums of its masses.

Each sum starts at the count and runs away from the mean, until what is left is lost in rounding. The time grows
with the number of trials, but the memory does not.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from nodes.numerics.special_functions import flattened

_LOG_SAFE_COMPLEMENT = np.log(0.999)
"""Up to this probability, 1 - p keeps twelve digits."""
_NEGLIGIBLE = 1e-17
"""A remainder below this share of a sum cannot change it."""
_BLOCK = 2**14
"""About this many terms are held at once, which fit in the processor's cache."""
_FEWEST_STEPS = 8
"""A block takes at least this many terms of each sum, so that little time goes on finding those that have ended."""


def log_mass(xp: Any, k: Any, n: Any, a: Any, b: Any) -> Any:
    """log Pr(X = k), with `gammaln` from `xp`."""
    ways = xp.gammaln(n + 1) - xp.gammaln(k + 1) - xp.gammaln(n - k + 1)
    return ways + log_sequence(xp, k, n, a, b)


def log_sequence(xp: Any, k: Any, n: Any, a: Any, b: Any) -> Any:
    """The log probability of one sequence of `n` trials with `k` successes."""
    successes = xp.gammaln(a + k) - xp.gammaln(a)
    failures = xp.gammaln(b + (n - k)) - xp.gammaln(b)
    return successes + failures - (xp.gammaln(a + b + n) - xp.gammaln(a + b))


def step_down(k: Any, n: Any, a: Any, b: Any) -> Any:
    """Pr(X = k - 1) / Pr(X = k)."""
    return k * (n - k + b) / ((n - k + 1) * (k - 1 + a))


def _log_at_most(k: np.ndarray, n: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """log Pr(X <= k) for flat arrays. Terms are held as multiples of Pr(X = k)."""
    first = log_mass(special, k, n, a, b)
    at_zero = np.exp(log_mass(special, 0.0, n, a, b) - first)
    total = np.ones(k.shape)
    term = np.ones(k.shape)
    count = k.copy()
    at = np.flatnonzero((k > 0) & np.isfinite(first))
    while at.size:
        steps = min(max(_BLOCK // at.size, _FEWEST_STEPS), count[at].max())
        counts = np.maximum(count[at] - np.arange(steps)[:, None], 0.0)
        ratios = np.where(counts > 0, step_down(counts, n[at], a[at], b[at]), 0.0)
        terms = term[at] * np.cumprod(ratios, axis=0)
        total[at] += terms.sum(axis=0)
        term[at] = terms[-1]
        count[at] -= steps
        # The masses turn at most once. So once they fall, none that is left exceeds both this one and the last.
        remainder = count[at] * np.maximum(term[at], at_zero[at])
        at = at[(count[at] > 0) & (remainder > _NEGLIGIBLE * total[at])]
    return np.minimum(first + np.log(total), 0.0)


def _log_side(k: np.ndarray, n: np.ndarray, a: np.ndarray, b: np.ndarray, lower: np.ndarray) -> np.ndarray:
    """The lower tail where `lower`. Elsewhere the upper one, which is the lower tail of the failures."""
    mirrored = np.where(lower, k, n - k - 1), n, np.where(lower, a, b), np.where(lower, b, a)
    found = np.empty(k.shape)
    sums = _BLOCK // _FEWEST_STEPS
    for start in range(0, k.size, sums):
        found[start : start + sums] = _log_at_most(*(each[start : start + sums] for each in mirrored))
    return found


@np.errstate(all="ignore")
def log_beta_binomial_tails(
    count: ArrayLike, trials: ArrayLike, first_shape: ArrayLike, second_shape: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Log CDF and log survival at whole numbers from 0 to `trials` - 1."""
    size, (k, n, a, b) = flattened(count, trials, first_shape, second_shape)
    lower = k + 0.5 < n * (a / (a + b))
    tail = _log_side(k, n, a, b, lower)
    at = np.flatnonzero(tail > _LOG_SAFE_COMPLEMENT)
    lower[at] = ~lower[at]
    tail[at] = _log_side(k[at], n[at], a[at], b[at], lower[at])
    other = np.log1p(-np.exp(tail))
    return np.where(lower, tail, other).reshape(size), np.where(lower, other, tail).reshape(size)
