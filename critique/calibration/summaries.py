"""Reduce a posterior to five numbers, and compare it with those of replicate data sets."""

from __future__ import annotations

import numpy as np

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def bin_edges(pilot: np.ndarray) -> np.ndarray:
    """Four inclusive upper edges for each element, from prior draws `(size, draws)`: about its quintiles."""
    edges = np.quantile(pilot, [0.2, 0.4, 0.6, 0.8], axis=1, method="inverted_cdf")
    return np.minimum(edges, pilot.max(axis=1) - 1)[..., None]


def summarise(draws: np.ndarray, edges: np.ndarray | None) -> np.ndarray:
    """From `(draws, size, rows)` to `(6, size, rows)`: five quantiles or bin frequencies, then the mean."""
    with np.errstate(all="ignore"):
        if edges is not None:
            below = np.array([(draws <= edge).mean(axis=0) for edge in edges])
            five = np.diff(below, axis=0, prepend=0.0, append=1.0)
        else:
            place = LEVELS * (len(draws) - 1)
            low = place.astype(int)
            share = place % 1
            five = np.empty((5, *draws.shape[1:]))
            for i in range(draws.shape[1]):
                ordered = np.ascontiguousarray(draws[:, i].T)
                ordered.sort(axis=1)
                five[:, i] = (
                    ordered[:, low] * (1 - share) + ordered[:, np.minimum(low + 1, len(draws) - 1)] * share
                ).T
        mean = draws.mean(axis=0)
    return np.where(np.isfinite(mean), np.concatenate([five, mean[None]]), np.nan)


def distances(five: np.ndarray) -> np.ndarray:
    """Each column's Euclidean distance from the average of all columns, for `(5, size, columns)`.

    Centring on all of them, the observed one too, keeps the distances exchangeable.
    """
    finite = np.isfinite(five)
    centre = np.where(finite, five, 0.0).sum(axis=-1, keepdims=True) / np.maximum(
        finite.sum(axis=-1, keepdims=True), 1
    )
    return np.sqrt(((five - centre) ** 2).sum(axis=0))


def upper_tail(observed: np.ndarray, replicated: np.ndarray) -> np.ndarray:
    """The Monte Carlo p-value, never 0. A replicate that is NaN counts as extreme, which is conservative."""
    p = (1 + (~(replicated < observed[..., None])).sum(axis=-1)) / (1 + replicated.shape[-1])
    return np.where(np.isnan(observed), np.nan, p)
