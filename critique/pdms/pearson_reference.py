"""The exact null distribution of a sum of Pearson statistics on equiprobable cells."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy import special

from critique.pdms.tabulated import Tabulated
from nodes import ModelError
from nodes.arguments import whole_number

MOST_BINS = 50
"""The work of the exact reference grows with the bins, and more of them only lose power."""
_MOST_SQUARES = 4000
"""Sums of squared counts are followed up to this; a group that could well pass it is taken as χ²."""
_NEGLIGIBLE = 1e-40
"""Masses under this are dropped, which keeps the convolutions short."""
_STEP = 0.02
"""The grid on which groups of different sizes are joined. It is fine beside the statistic's sd."""

Lattice = tuple[int, np.ndarray]
"""The first whole number that has mass, and the masses from there on."""


def exact_pearson(sizes: Iterable[int], bins: int = 4) -> Tabulated:
    """The exact distribution of the binned statistic under a true model, for groups too small for χ².

    Parameters
    ----------
    sizes : iterable of int
        The number of elements in each group.
    bins : int, default 4
        The number of equiprobable cells in each group, at most 50.

    Returns
    -------
    Tabulated
        A distribution with `sf`, `cdf` and `ppf`, to use as a `reference`. `sf(x)` is Pr(D >= x): ties
        count.

    Notes
    -----
    Multinomials are convolved. A group of m contributes bins Q / m - m, where Q is the sum of its squared
    counts. Groups of one size are convolved exactly. Different sizes are then joined on a grid of 0.02,
    rounding up, which is conservative. A group too large to enumerate (over 63 elements, and at least 5 to
    a cell) is taken as χ².

    Examples
    --------
    Three values all fall in the same one of two cells a quarter of the time, and the statistic is then 3.

    >>> from critique.pdms import exact_pearson
    >>> round(float(exact_pearson([3], bins=2).sf(3)), 6)
    0.25
    """
    counts = Counter(whole_number("a group's size", size, 1) for size in sizes)
    if not counts:
        raise ModelError("exact_pearson needs the size of at least one group.")
    return _exact(tuple(sorted(counts.items())), checked_bins(bins))


def checked_bins(bins: int) -> int:
    if whole_number("bins", bins, 2) > MOST_BINS:
        raise ModelError(f"bins can be at most {MOST_BINS}, but it is {bins}. Use more groups instead.")
    return int(bins)


@lru_cache(maxsize=32)
def _exact(counts: tuple[tuple[int, int], ...], bins: int) -> Tabulated:
    small = {size: n for size, n in counts if size**2 <= _MOST_SQUARES or size < 5 * bins}
    table = _squared_counts(max(small, default=1), bins)
    pieces = []
    for size, n in small.items():
        first, mass = _power(_trimmed(0, table[size] / table[size].sum()), n)
        pieces.append(((first + np.arange(len(mass))) * bins / size - n * size, mass))
    if df := (bins - 1) * sum(n for size, n in counts if size not in small):
        edges = np.arange(0, special.chdtri(df, _NEGLIGIBLE), _STEP)
        pieces.append((edges[1:], -np.diff(special.chdtrc(df, edges))))
    values, mass = pieces[0] if len(pieces) == 1 else _joined(pieces)
    values = values[mass > 0]
    mass = mass[mass > 0]
    log_tails = np.log(np.cumsum(mass[::-1])[::-1] / mass.sum())
    return Tabulated("exact multinomial", values, np.minimum(log_tails, 0.0), atomic=True)


def _squared_counts(largest: int, bins: int) -> np.ndarray:
    """Row m is proportional to the distribution of Q: Poisson counts given their total are multinomial."""
    top = min(largest**2, _MOST_SQUARES)
    table = np.zeros((largest + 1, top + 1))
    table[0, 0] = 1.0
    rate = largest / bins
    counts = np.arange(int(top**0.5) + 1)
    weights = np.exp(counts * np.log(rate) - rate - special.gammaln(counts + 1))
    for _ in range(bins):
        before = table
        table = np.zeros_like(table)
        for count, weight in enumerate(weights):
            table[count:, count**2 :] += weight * before[: largest + 1 - count, : top + 1 - count**2]
    return table


def _trimmed(first: int, mass: np.ndarray) -> Lattice:
    held = np.flatnonzero(mass > _NEGLIGIBLE)
    return first + int(held[0]), mass[held[0] : held[-1] + 1]


def _sum(a: Lattice, b: Lattice) -> Lattice:
    """Direct convolution: a Fourier transform would drown the tail in rounding error."""
    return _trimmed(a[0] + b[0], np.convolve(a[1], b[1]))


def _power(one: Lattice, copies: int) -> Lattice:
    total: Lattice = (0, np.ones(1))
    for digit in f"{copies:b}":
        total = _sum(total, total)
        total = _sum(total, one) if digit == "1" else total
    return total


def _joined(pieces: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    total: Lattice = (0, np.ones(1))
    for values, mass in pieces:
        places = np.maximum(np.ceil(values / _STEP - 1e-6), 0).astype(int)
        total = _sum(total, _trimmed(0, np.bincount(places, mass)))
    return (total[0] + np.arange(len(total[1]))) * _STEP, total[1]
