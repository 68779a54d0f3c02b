"""Tails and quantiles of smooth densities that have no closed form for them."""

from collections.abc import Callable

import numpy as np

from nodes.numerics.backend import NUMPY, Array, Backend
from nodes.numerics.log_tails import Tails, normal_score

FALL = 36.0
"""Once a log density has fallen by this much, what lies beyond is lost in rounding."""
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(24)
"""Enough for twelve digits over such a fall, whether it is straight or like a normal's."""
_FEW_VALUES = 1000
"""Up to this many integrals take all their points at once. More take them in turn, which saves memory."""
_HIGHEST_SCORE = 1e100
"""Stands in for the infinite normal score at an end of the support."""
_TOLERANCES = {"xatol": 1e-15, "fatol": 1e-13}
"""A search ends when the value or its normal score is right to rounding."""


def log_falling_integral(xp: Backend, log_ratio: Callable[[Array], Array], width: Array) -> Array:
    """log ∫ exp(log_ratio) from 0 to `width`, over which `log_ratio` falls from 0 by about `FALL` at most."""
    at_once = len(_POINTS) if xp is not NUMPY or np.size(width) <= _FEW_VALUES else 1
    points, weights = (each.reshape(-1, at_once, *[1] * xp.ndim(width)) for each in (_POINTS, _WEIGHTS))
    blocks = (
        (weight * xp.exp(log_ratio(width * (point + 1) / 2))).sum(axis=0)
        for point, weight in zip(points, weights, strict=True)
    )
    return xp.log(sum(blocks) * width / 2)


def solve_quantile(
    log_tails: Callable[..., Tails], level: Tails, bracket: tuple[Array, Array], *params: Array
) -> Array:
    """The point in `bracket` at which `log_tails(NUMPY, x, *params)` is at `level`. Levels 0 and 1 give its ends.

    The search is in normal scores, which are nearly straight in the value.
    """

    def excess(x: Array, wanted: Array, *values: Array) -> Array:
        score = normal_score(*log_tails(NUMPY, x, *values))
        return np.clip(score, -_HIGHEST_SCORE, _HIGHEST_SCORE) - wanted

    score = normal_score(*level)
    from scipy.optimize import elementwise  # slow to import

    root = elementwise.find_root(excess, bracket, args=(score, *params), tolerances=_TOLERANCES).x
    return np.select([score == -np.inf, score == np.inf], bracket, root)
