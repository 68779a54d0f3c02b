"""Small pieces of linear algebra on columns that may have gaps."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_NOTHING_LEFT = 1e-6
"""A column with less than this share of its length outside some others lies in their span."""
_ROUNDING = 1e-12
"""A column that varies by less than this share of its size is constant."""


def standard(values: np.ndarray) -> np.ndarray:
    """Centred, with an sd of 1, and 0 in the gaps. What varies only by rounding becomes 0."""
    known = ~np.isnan(values)
    if not known.any():
        return np.zeros(len(values))
    centred = np.where(known, values - values[known].mean(), 0.0)
    size = np.abs(centred).max()
    if size <= _ROUNDING * np.abs(values[known]).max():
        return np.zeros(len(values))
    centred /= size
    return centred / centred[known].std()


def unit_columns(columns: np.ndarray) -> np.ndarray:
    """Each column centred, at length 1. A constant one becomes 0."""
    centred = columns - columns.mean(axis=0)
    length = np.linalg.norm(centred, axis=0)
    varies = length > _ROUNDING * np.linalg.norm(columns, axis=0)
    return centred / np.where(varies, length, np.inf)


class Span:
    """What a constant and some columns can explain."""

    def __init__(self, count: int, columns: Sequence[np.ndarray] = ()) -> None:
        self._basis = np.full((1, count), count**-0.5)
        for column in columns:
            self.add(column)

    def rest(self, values: np.ndarray) -> np.ndarray:
        """What is left of `values`, which have no gaps."""
        for _ in range(2):  # the second pass removes the rounding error of the first
            values = values - (self._basis @ values) @ self._basis
        return values

    def direction(self, values: np.ndarray) -> np.ndarray | None:
        """What is left of `values`, at length 1; None if nothing is."""
        values = standard(values)
        rest = self.rest(values)
        length = np.linalg.norm(rest)
        return rest / length if length > _NOTHING_LEFT * np.linalg.norm(values) else None

    def add(self, values: np.ndarray) -> bool:
        """Take a column in, and say whether it was new."""
        new = self.direction(values)
        if new is not None:
            self._basis = np.vstack([self._basis, new])
        return new is not None


def is_affine(values: np.ndarray, other: np.ndarray) -> bool:
    """Whether one column is a shifted multiple of the other, wherever both are known."""
    known = ~np.isnan(values + other)
    if known.sum() < 3:
        return False
    first = standard(values[known])
    second = standard(other[known])
    return bool(abs(first @ second) / known.sum() > 1 - _NOTHING_LEFT**1.5)


def group_means(codes: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The mean of the known values in each of `count` groups, or NaN. A code of -1 is in no group."""
    known = (codes >= 0) & ~np.isnan(values)
    sizes = np.bincount(codes[known], minlength=count)
    return np.bincount(codes[known], values[known], count) / np.where(sizes, sizes, np.nan)


def per_group(codes: np.ndarray, values: np.ndarray, count: int) -> np.ndarray | None:
    """The one value that each group has, NaN if it has none; or None if some group has two."""
    known = (codes >= 0) & ~np.isnan(values)
    found = np.full(count, np.nan)
    found[codes[known]] = values[known]
    return found if np.array_equal(found[codes[known]], values[known]) else None


def rank_bins(values: np.ndarray, bins: int) -> np.ndarray:
    """Codes for about `bins` runs of the values, as equal in size as ties allow. A gap gets -1."""
    known = ~np.isnan(values)
    _, place, counts = np.unique(values[known], return_inverse=True, return_counts=True)
    middles = (np.cumsum(counts) - counts / 2) / known.sum()
    runs = np.arange(len(counts)) if len(counts) <= bins else (middles * bins).astype(int)
    codes = np.full(len(values), -1)
    codes[known] = np.unique(runs, return_inverse=True)[1][place]
    return codes


def ranks(values: np.ndarray) -> np.ndarray:
    """Standardised, with ties sharing their middle rank and gaps at 0."""
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    return standard(np.where(np.isnan(values), np.nan, (np.cumsum(counts) - counts / 2)[place]))
