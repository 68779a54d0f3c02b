"""Special functions that stay accurate far into both tails, on the log scale."""

import numpy as np
from numpy.typing import ArrayLike


def log1mexp(log_p: ArrayLike) -> np.ndarray:
    """log(1 - p) from log p."""
    log_p = np.minimum(log_p, 0.0)
    with np.errstate(divide="ignore"):
        return np.where(log_p > -np.log(2), np.log(-np.expm1(log_p)), np.log1p(-np.exp(log_p)))
