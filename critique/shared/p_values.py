"""Combine the dependent values that a statistic takes over the draws of one posterior."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from nodes import ModelError
from nodes.declaration import blaming
from nodes.expressions.expr import to_floats

TRIM = 0.005
"""The few most extreme draws would make the bound erratic, so this share of them is left out."""
SMALLEST = 1e-300
"""No tail probability is reported as less than this."""
STRONG = 0.05
"""Yuan and Johnson read a p_min under this as strong evidence against a model."""
SOME = 0.25
"""They read one under this as some evidence."""


_RUNS, _RESAMPLES = 40, 100
"""The runs are long beside a converged chain's autocorrelation, and give an error that is good to about 15%."""


def p_min(values: Any, reference: Any, trim: float = TRIM) -> float:
    """Combine the values of a pivot over posterior draws into one bound on its p-value.

    The draws share one data set, so their p-values are dependent. This bound holds whatever the dependence.

    Parameters
    ----------
    values : array_like
        The statistic at each draw, in any shape. Large values count against the model.
    reference : frozen SciPy distribution
        What each value follows under a true model, such as `scipy.stats.chi2(30)`.
    trim : float, default 0.005
        The share of the draws, those with the smallest tail probabilities, that `p_min` leaves out.

    Returns
    -------
    float
        Under 0.05 is strong evidence against the model, under 0.25 some evidence. It is not an exact
        p-value: it is usually conservative, and more so for long chains. It is NaN if any value is.

    Notes
    -----
    With the J upper tail probabilities Pr(D >= d) sorted upwards as p(1), ..., p(J),

        p_min = min(1, min of J p(k) / k over k > floor(trim J)).

    References
    ----------
    Yuan and Johnson (2012), Biometrics 68, 156-164, section 2.4.

    Examples
    --------
    The tails are 0.01, 0.3, 0.6 and 0.8, and the smallest gives the bound 4 × 0.01.

    >>> import critique as cq
    >>> from scipy import stats
    >>> round(cq.p_min([0.2, 0.99, 0.4, 0.7], stats.uniform()), 3)
    0.04
    """
    check_reference(reference)
    check_trim(trim)
    with blaming("p_min"):
        flat = to_floats(values).ravel()
    if not flat.size:
        raise ModelError("p_min needs at least one value, but got none. Give the statistic at each draw.")
    tails = upper_tail(flat, reference)
    if np.isnan(tails).any():
        return np.nan
    return float(from_log(log_p_min(np.log(np.maximum(tails, SMALLEST)), trim)))


def smallest_bound(log_tails: np.ndarray, ranks: np.ndarray, draws: Any, trim: float) -> np.ndarray:
    """log p_min along the last axis, given that `ranks` of the draws have a log tail of at most `log_tails`."""
    counted = ranks > np.floor(trim * draws + 1e-9)
    bounds = np.where(counted, log_tails + np.log(draws / np.maximum(ranks, 1)), 0.0)
    return np.minimum(bounds.min(axis=-1), 0.0)


def log_p_min(log_tails: np.ndarray, trim: float = TRIM) -> float:
    """log p_min, from the log tail probability at each draw. Unlike p_min, it has no floor at which to tie."""
    return float(smallest_bound(np.sort(log_tails), np.arange(1, len(log_tails) + 1), len(log_tails), trim))


def log_p_min_error(log_tails: np.ndarray, trim: float = TRIM) -> float:
    """The Monte Carlo error of `log_p_min`, by resampling runs of consecutive draws."""
    runs = min(_RUNS, len(log_tails))
    order = np.argsort(log_tails)
    repeats = np.random.default_rng(0).multinomial(runs, np.full(runs, 1 / runs), _RESAMPLES)
    ranks = np.cumsum(repeats[:, order * runs // len(order)], axis=1)
    return float(np.std(smallest_bound(log_tails[order], ranks, ranks[:, -1:], trim), ddof=1))


def from_log(log_p: Any) -> np.ndarray:
    """A p-value as it is reported."""
    return np.maximum(np.exp(log_p), SMALLEST)


def upper_tail(values: np.ndarray, reference: Any) -> np.ndarray:
    """Pr(D >= value). A discrete reference counts the value's own mass."""
    with np.errstate(all="ignore"):
        return reference.sf(values) + (reference.pmf(values) if hasattr(reference, "pmf") else 0.0)


def evidence(bound: float) -> str:
    """Yuan and Johnson's rule of thumb."""
    wording = {
        "not checked": np.isnan(bound),
        "strong evidence of model inadequacy": bound < STRONG,
        "some evidence of model inadequacy": bound < SOME,
    }
    return next((words for words, applies in wording.items() if applies), "no evidence of lack of fit")


def check_reference(reference: Any) -> None:
    try:
        middle = np.asarray(reference.sf(reference.ppf(0.5)), dtype=float)
    except (AttributeError, TypeError):
        middle = np.array(np.nan)
    if middle.shape or np.isnan(middle):
        raise ModelError(
            f"reference must be one frozen SciPy distribution with valid parameters, but it is {reference!r}. "
            "Write, for example, scipy.stats.chi2(30)."
        )


def check_trim(trim: Any) -> None:
    if not isinstance(trim, Real) or not 0 <= float(trim) < 1:
        raise ModelError(f"trim is the share of draws left out, from 0 to under 1, but it is {trim!r}.")
