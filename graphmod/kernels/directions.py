"""Directions that whiten a density's curvature. Direction i is `directions[i]`, of shape `(p, groups, rows)`."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

LogDensity = Callable[[np.ndarray], np.ndarray]
_ROUGH_CURVATURE = 1e3
"""Above this a difference spans many sds, and says little about correlations."""
_LEAST_CURVATURE = 0.04
"""One measurement lengthens a direction at most fivefold."""
_MOST_CURVATURE = 1e4
"""And shortens it at most a hundredfold."""


def axes(p: int) -> np.ndarray:
    """The directions to start from."""
    return np.eye(p)[:, :, None, None]


def along(log_density: LogDensity, u: np.ndarray, direction: np.ndarray, distance: np.ndarray) -> np.ndarray:
    return log_density(u + distance * direction)


def curvature(log_density: LogDensity, u: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Negated second differences along the directions, with the matrix axes last."""
    stride = 0.5
    p = len(u)
    centre = log_density(u)

    def bend(direction: np.ndarray) -> np.ndarray:
        ends = log_density(u + stride * direction) + log_density(u - stride * direction)
        return (2 * centre - ends) / stride**2

    matrix = np.empty((*centre.shape, p, p))
    for i, first in enumerate(directions):
        matrix[..., i, i] = bend(first)
        for j, second in enumerate(directions[:i]):
            matrix[..., i, j] = matrix[..., j, i] = (bend(first + second) - bend(first - second)) / 4
    return matrix


def whitened(directions: np.ndarray, bends: np.ndarray, damping: float) -> np.ndarray:
    """The directions rescaled by their `curvature`. Where that is too coarse to trust, they are only shortened."""
    p = bends.shape[-1]
    diagonal = np.nan_to_num(np.abs(np.diagonal(bends, axis1=-2, axis2=-1)), nan=_MOST_CURVATURE)
    steep = diagonal.max(axis=-1) > _ROUGH_CURVATURE
    rough = steep | ~np.isfinite(bends).all(axis=(-2, -1))
    # If no direction is to blame for a failed difference, all are halved.
    shortened = np.clip(diagonal, np.where(steep[..., None], 1.0, 4.0), _MOST_CURVATURE)
    values, vectors = np.linalg.eigh(
        np.where(rough[..., None, None], shortened[..., None] * np.eye(p), bends)
    )
    scales = np.clip(np.abs(values), _LEAST_CURVATURE, _MOST_CURVATURE) ** (-damping / 2)
    change = (vectors * scales[..., None, :]) @ vectors.swapaxes(-1, -2)
    return np.einsum("gbij,jkgb->ikgb", change, np.broadcast_to(directions, (p, p, *change.shape[:2])))
