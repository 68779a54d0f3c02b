"""Average tail probabilities over draws, on the log scale and with a Monte Carlo error."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from graphmod.diagnostics import rough_ess_and_rhat

_GROUPS = 20
"""The jackknife leaves out one of this many runs of consecutive draws at a time."""
_FEWEST_IN_COMMON = 2.0
"""With less overlap than this, in draws, two samples cannot be bridged."""


@dataclass(frozen=True)
class Average:
    """The log of a probability, and its standard error as a share of it."""

    log_p: float
    relative_error: float


def plain(log_values: np.ndarray) -> Average:
    """The mean of probabilities `(chains, draws)`. If all are 0, one draw's worth is the most that can be said."""
    top = log_values.max()
    if top == -np.inf:
        return Average(-np.log(log_values.size + 1), 1.0)
    values = np.exp(log_values - top)
    effective = np.fmin(rough_ess_and_rhat(values[..., None])[0][0], values.size)
    return Average(top + np.log(values.mean()), values.std() / values.mean() / np.sqrt(effective))


def bridged(refit: np.ndarray, posterior: np.ndarray) -> Average | None:
    """The same mean from the refit's draws and the full posterior's together, if the two overlap.

    Each array stacks the log probability and the log of r, the posterior's density over the refit's up to a
    constant. A small tail comes from hyperparameters that the refit seldom visits, and that the posterior,
    having seen the conflict, favours. SideDraws are weighted by 1 / (n₁ + n₂ r / c), with c from the optimal
    bridge of Meng and Wong (1996). The error is a jackknife over runs of consecutive draws.
    """
    if not (np.isfinite(posterior[1]).all() and (refit[1] < np.inf).all()):
        return None
    log_p, common = _bridge(refit, posterior)
    if not common >= _FEWEST_IN_COMMON:
        return None
    groups = [np.arange(each.shape[1]) * _GROUPS // each.shape[1] for each in (refit, posterior)]
    partial = [_bridge(refit[:, groups[0] != g], posterior[:, groups[1] != g])[0] for g in range(_GROUPS)]
    return Average(log_p, float(np.std(partial) * np.sqrt(_GROUPS - 1)))


def _bridge(refit: np.ndarray, posterior: np.ndarray) -> tuple[float, float]:
    """The estimate, and the number of draws that might have come from either sample."""
    from scipy import optimize

    log_p, log_r = np.concatenate([refit, posterior], axis=1)
    finite = log_r[np.isfinite(log_r)]
    log_c = optimize.brentq(
        lambda c: special.expit(c - log_r).sum() - refit.shape[1],
        finite.min() - 40,
        finite.max() + 40,
        maxiter=2000,
    )
    log_weights = special.log_expit(log_c - log_r)
    common = np.exp(log_weights + special.log_expit(log_r - log_c)).sum()
    return float(special.logsumexp(log_weights + log_p) - np.log(refit.shape[1])), float(common)


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's adjustment for as many tests as there are entries. A NaN counts as a test, and stays NaN."""
    order = np.argsort(p_values)
    adjusted = np.empty(len(order))
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1.0)
    return adjusted
