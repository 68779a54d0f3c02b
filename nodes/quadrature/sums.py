"""Sums of a mass function over the whole numbers, outwards from a start."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from nodes.numerics.backend import Array

LONGEST_SUM = 50_000
"""A sum that has not died away after this many terms is given up."""
_NEGLIGIBLE = 30.0
"""A block of terms whose log mass is this far below that of the sum so far ends it."""
_FEWEST_TERMS = 64
"""No sum ends on fewer terms, so that a short dip does not pass for its end."""
_SHORTEST_BLOCK = 32
_BLOCK_VALUES = 250_000

LogMass = Callable[[np.ndarray], np.ndarray]


def sum_outwards(
    log_f: LogMass,
    start: np.ndarray,
    direction: int,
    end: Array,
    *,
    peak: Array = None,
    longest: int = LONGEST_SUM,
    visit: Callable[[np.ndarray, np.ndarray], object] | None = None,
) -> np.ndarray:
    """The log of the mass at `start` and beyond it, up to `end`; NaN if it does not die away within `longest` terms.

    `log_f` takes a block of values, with a first axis of steps before those of `start`. It is never asked beyond
    `end`. A sum does not stop short of `peak`. `visit` is shown each block's values and log masses.
    """
    total = np.full(start.shape, -np.inf)
    to_end = direction * (end - start) + 1
    needed = np.nan_to_num(np.clip(to_end, 1, longest), nan=1.0).max()
    widest = max(1, _BLOCK_VALUES // start.size)
    done = 0
    finished = np.zeros(start.shape, dtype=bool)
    while done < needed and not finished.all():
        length = int(min(max(_SHORTEST_BLOCK, done // 2), widest, needed - done))
        steps = np.arange(done, done + length).reshape(-1, *[1] * start.ndim)
        inside = steps < to_end
        values = np.where(inside, start + direction * steps, np.where(to_end < 1, end, start))
        terms = np.where(inside, np.fmax(log_f(values), -np.inf), -np.inf)
        if visit is not None:
            visit(values, terms)
        block = special.logsumexp(terms, axis=0)
        total = np.logaddexp(total, block)
        done += length
        past_peak = peak is None or direction * (start - peak) + done > 0
        faded = past_peak & (block <= total - _NEGLIGIBLE) & (done >= _FEWEST_TERMS)
        finished = faded | ~(to_end > done)
    return np.where(finished, total, np.nan)


def value_by_value(log_f: LogMass) -> LogMass:
    """A function that cannot take a block, made to."""
    return lambda values: np.array([log_f(each) for each in values])
