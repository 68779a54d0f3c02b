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
_LEAST_VARIANCE, _LEAST_KEPT = 1e-8, 0.1
"""These keep the divisions finite where the groups are alike, or the fit has absorbed nearly all of the term."""


def offset_sd(predictor: LinearPredictor, sums: sparse.csr_array) -> float:
    """Each row of `sums` has one group's weights. By penalised likelihood, with the rest of the fit held still."""
    members = (sums != 0).astype(float)
    longest_step = 1 / abs(sums).max()
    offsets = np.zeros(sums.shape[0])
    variance = 1.0
    kept = None
    for _ in range(_ROUNDS):
        below, at, above = (
            members @ predictor.log_likelihood(sums.T @ (offsets + step)) for step in (-_NUDGE, 0, _NUDGE)
        )
        slope = (above - below) / (2 * _NUDGE)
        precision = np.maximum((2 * at - above - below) / _NUDGE**2, 0.0)
        kept = kept or _kept(predictor, sums, precision)
        resolved = precision / (precision + 1 / variance)
        step = (slope - (offsets - offsets.mean()) / variance) / (precision + 1 / variance)
        offsets = offsets + step.clip(-longest_step * 2, longest_step * 2)
        freedom = resolved.sum() * (1 - 1 / len(offsets))
        variance = max(offsets.var() * len(offsets) / freedom, _LEAST_VARIANCE)
    return float(np.sqrt(variance / kept))


def _kept(predictor: LinearPredictor, sums: sparse.csr_array, precision: np.ndarray) -> float:
    """The share of the differences between the groups that the fit has not absorbed."""
    assert predictor.unit is not None
    weighted = sums.multiply(predictor.unit**-2).tocsr()
    totals = np.ravel(weighted.multiply(sums).sum(axis=1))
    fitted = weighted @ predictor.draws / totals[:, None]
    fitted -= np.average(fitted, axis=0, weights=totals)
    absorbed = np.minimum(fitted.var(axis=1) * precision, 1.0)
    return max(1 - float(absorbed.mean()), _LEAST_KEPT)
