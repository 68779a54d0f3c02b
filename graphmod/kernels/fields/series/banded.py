"""Banded precision matrices, for many series at once.

All the series of all the rows lie end to end in one vector, so that one call of LAPACK serves them. A band has
shape `(order + 1, size)`, and its entry `[k, s]` is that of the matrix at `[s + k, s]`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from nodes.numerics.backend import Shape


def end_to_end(values: np.ndarray, shape: Shape) -> np.ndarray:
    """Values that broadcast to `shape`, which is `(*plate, time, rows)`, as one vector."""
    return np.broadcast_to(values, shape).swapaxes(-1, -2).ravel()


def by_row(vector: np.ndarray, shape: Shape) -> np.ndarray:
    """The inverse of `end_to_end`."""
    return np.ascontiguousarray(vector.reshape(*shape[:-2], shape[-1], shape[-2]).swapaxes(-1, -2))


class Steps:
    """The quadratic form Σ weight[t] (x[t] - Σ lags[j][t] x[t - 1 - j])². No lag reaches into another series."""

    def __init__(self, lags: Sequence[np.ndarray], weight: np.ndarray) -> None:
        self._pulls = [weight, *(-weight * lag for lag in lags)]
        size = len(weight)
        self.band = np.zeros((len(self._pulls), size))
        for j, pull in enumerate(self._pulls):
            self.band[j, : size - j] += pull[j:]
            for i, lag in enumerate(lags[:j], 1):
                self.band[j - i, : size - j] -= pull[j:] * lag[j:]

    def pull(self, targets: np.ndarray) -> np.ndarray:
        """The slope at 0 of the log density, if each step is to come near its entry of `targets`."""
        total = self._pulls[0] * targets
        for j, pull in enumerate(self._pulls[1:], 1):
            total[:-j] += pull[j:] * targets[j:]
        return total

    def plus(self, other: Sequence[np.ndarray], moving: np.ndarray | None = None) -> np.ndarray:
        """The sum with another band. Elements that are not `moving` are cut loose, with precision 1."""
        band = np.zeros((max(len(self.band), len(other)), self.band.shape[1]))
        band[: len(self.band)] = self.band
        band[: len(other)] += other
        if moving is not None:
            band[0] = np.where(moving, band[0], 1.0)
            for k, diagonal in enumerate(band[1:], 1):
                diagonal[:-k] *= moving[:-k] & moving[k:]
        return band


class Root:
    """The lower triangular L for which L L' is a banded matrix, for series of this `length`.

    Where a series has none, `failed` is true of all its elements and L is the identity.
    """

    def __init__(self, band: np.ndarray, length: int) -> None:
        unusable = ~np.isfinite(band.sum(axis=0).reshape(-1, length).sum(axis=1))
        self.failed = np.repeat(unusable, length)
        identity = np.eye(len(band), 1)
        if unusable.any():
            band = np.where(self.failed, identity, band)
        self._band, done = _factorised(band)
        while done < band.shape[1]:
            start = done - done % length
            done = start + length
            self.failed[start:done] = True
            self._band[:, start:done] = identity
            if done < band.shape[1]:
                self._band[:, done:], more = _factorised(band[:, done:])
                done += more
        self.log_diagonal = np.log(self._band[0])

    def forward(self, gradient: np.ndarray) -> np.ndarray:
        """The inverse of L, times `gradient`. Entries that are not finite count as 0, lest they reach other series."""
        usable = np.isfinite(gradient) & ~self.failed
        return scipy.linalg.lapack.dtbtrs(self._band, np.where(usable, gradient, 0.0), uplo="L")[0]

    def colour(self, z: np.ndarray) -> np.ndarray:
        """The inverse of L', times `z`."""
        return scipy.linalg.lapack.dtbtrs(self._band, z, uplo="L", trans="T")[0]

    def whiten(self, x: np.ndarray) -> np.ndarray:
        """L' x."""
        return _transposed_times(self._band, x)


def symmetric_times(band: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The symmetric matrix that has this band, times `x`."""
    total = _transposed_times(band, x)
    for k, diagonal in enumerate(band[1:], 1):
        total[k:] += diagonal[:-k] * x[:-k]
    return total


def _transposed_times(band: np.ndarray, x: np.ndarray) -> np.ndarray:
    total = band[0] * x
    for k, diagonal in enumerate(band[1:], 1):
        total[:-k] += diagonal[:-k] * x[k:]
    return total


def _factorised(band: np.ndarray) -> tuple[np.ndarray, int]:
    """The band of the factor, and how many of its columns were found before any pivot failed."""
    if len(band) == 2:  # several times quicker than the general routine
        pivots, multipliers, failure = scipy.linalg.lapack.dpttrf(band[0], band[1, :-1])
        root = np.zeros(band.shape, order="F")
        root[0] = np.sqrt(np.abs(pivots))  # those after a failure mean nothing
        root[1, :-1] = multipliers * root[0, :-1]
    else:
        root, failure = scipy.linalg.lapack.dpbtrf(band, lower=True)
    return root, failure - 1 if failure else band.shape[1]
