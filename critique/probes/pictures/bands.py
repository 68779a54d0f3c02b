"""Where the model would put a statistic of the residuals, and which of very many points to show."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse, special

from critique.probes.residuals import Residuals
from critique.shared import budgets

ENDS = np.array([0.025, 0.975])
"""Every band holds 95%, point by point."""
REACH = float(special.ndtri(ENDS[1]))
"""Its half-width in sds, for a normal statistic."""
MOST_POINTS = 1500
"""More points than this only cover each other."""
_LEAST_SHARE = 0.25
"""A sum that the fit absorbs has a variance near 0, whose estimate is noise. It keeps this share of its terms'."""
_WHOLE_ENDS = 30
"""So many of the lowest and the highest of some sorted values are all shown."""


def sd_of_sums(sums: Any, residuals: Residuals) -> np.ndarray:
    """That of each row of a sparse matrix times the centres, under the model: Louis' identity, with a floor."""
    squares = sums.power(2)
    resolved = np.ravel(squares.sum(axis=1)) - (sums @ residuals.scatter).var(axis=1)
    return np.sqrt(np.maximum(resolved, _LEAST_SHARE * (squares @ residuals.reliability)))


def relative_sds(squares: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Each group's sd over the common one, from its sum of squares and what the model expects of that."""
    return np.sqrt(squares / expected * expected.sum() / squares.sum())


def sd_band(freedom: np.ndarray) -> np.ndarray:
    """The two ends for those. A group's share of all the squares has a beta distribution."""
    total = freedom.sum()
    return np.sqrt(special.betaincinv(freedom / 2, (total - freedom) / 2, ENDS[:, None]) * total / freedom)


def simulated(statistic: Callable[[], np.ndarray], cost: int) -> np.ndarray:
    """The two ends for each entry of a statistic, which takes `cost` random numbers to draw afresh."""
    return np.quantile([statistic() for _ in range(budgets.BANDS.allows(cost))], ENDS, axis=0)


def members(codes: np.ndarray, residuals: Residuals) -> sparse.csr_array:
    """The matrix that adds up each group's residuals. A group with none left has no row."""
    rows = np.flatnonzero((codes >= 0) & ~residuals.dropped)
    used, groups = np.unique(codes[rows], return_inverse=True)
    return sparse.csr_array((np.ones(len(rows)), (groups, rows)), shape=(len(used), len(codes)))


def thinned(rows: np.ndarray, rng: np.random.Generator, most: int = MOST_POINTS) -> np.ndarray:
    """Some of the rows, at random."""
    return rows if len(rows) <= most else rng.choice(rows, most, replace=False)


def shown_ranks(count: int) -> np.ndarray:
    """The ranks at which sorted values are drawn. Of many, those at both ends and a few hundred between."""
    if count <= MOST_POINTS // 3:
        return np.arange(count)
    lower = np.r_[np.arange(_WHOLE_ENDS), np.geomspace(_WHOLE_ENDS, count / 2, MOST_POINTS // 10)].astype(int)
    return np.unique(np.r_[lower, count - 1 - lower])
