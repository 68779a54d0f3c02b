"""The sd of a term that differs between groups, from the likelihood itself.

Normal scores are far from linear in the predictor once a fault is gross, if the family has no spread to take it up.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from critique.probes.predictor import LinearPredictor

_ROUNDS = 30
"""Of Newton's method, each with a new variance. Two digits are settled in about ten."""
_NUDGE = 1e-3
"""On a log or logit scale, a step over which a log likelihood is a parabola."""
_LONGEST_STEP = 2.0
"""No predictor moves further in one round, since Newton's method overshoots on an exponential."""
_LEAST_VARIANCE, _LEAST_KEPT = 1e-8, 0.1
"""These keep the divisions finite where the groups are alike, or the fit has absorbed nearly all of the term."""


def offset_sd(predictor: LinearPredictor, sums: sparse.csr_array) -> float:
    """Each row of `sums` has one group's weights. By penalised likelihood, with the rest of the fit held still."""
    longest_step = _LONGEST_STEP / abs(sums).max()
    offsets = np.zeros(sums.shape[0])
    variance = 1.0
    kept = _kept(predictor, sums, _derivatives(predictor, sums, offsets)[1])
    for _ in range(_ROUNDS):
        slope, precision = _derivatives(predictor, sums, offsets)
        step = (slope - (offsets - offsets.mean()) / variance) / (precision + 1 / variance)
        offsets = offsets + step.clip(-longest_step, longest_step)
        resolved = precision / (precision + 1 / variance)
        variance = max(offsets.var(ddof=1) / resolved.mean(), _LEAST_VARIANCE)
    return float(np.sqrt(variance / kept))


def _derivatives(
    predictor: LinearPredictor, sums: sparse.csr_array, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The slope of each group's log likelihood at its offset, and its downward curvature."""
    members = (sums != 0).astype(float)
    below, at, above = (
        members @ predictor.log_likelihood(sums.T @ (offsets + step)) for step in (-_NUDGE, 0, _NUDGE)
    )
    return (above - below) / (2 * _NUDGE), np.maximum((2 * at - above - below) / _NUDGE**2, 0.0)


def _kept(predictor: LinearPredictor, sums: sparse.csr_array, precision: np.ndarray) -> float:
    """The share of the differences between the groups that the fit has not absorbed."""
    assert predictor.unit is not None
    weighted = sums.multiply(predictor.unit**-2).tocsr()
    totals = np.ravel(weighted.multiply(sums).sum(axis=1))
    fitted = weighted @ predictor.draws / totals[:, None]
    fitted -= np.average(fitted, axis=0, weights=totals)
    absorbed = np.minimum(fitted.var(axis=1) * precision, 1.0)
    return max(1 - float(absorbed.mean()), _LEAST_KEPT)
