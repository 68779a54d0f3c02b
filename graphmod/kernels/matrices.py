"""Linear algebra on stacks of small matrices, shaped `(p, p, groups, rows)`."""

from __future__ import annotations

import contextlib

import numpy as np


def inverse_root(precision: np.ndarray) -> np.ndarray:
    """Lower triangular R with R' R the inverse of `precision`; NaN where that is not positive definite."""
    p = len(precision)
    if p == 1:
        return 1.0 / np.sqrt(np.where(precision > 0, precision, np.nan))
    if p > 2 and precision[0, 0].size < 20 * p * p:
        with contextlib.suppress(np.linalg.LinAlgError):
            return _by_lapack(precision)
    root = np.zeros(precision.shape)
    for i in range(p):
        row = np.einsum("jk...,k...->j...", root[:i, :i], precision[i, :i])
        rest = precision[i, i] - (row * row).sum(axis=0)
        root[i, i] = 1.0 / np.sqrt(np.where(rest > 1e-14 * precision[i, i], rest, np.nan))
        root[i, :i] = -root[i, i] * np.einsum("j...,jk...->k...", row, root[:i, :i])
    return root


def _by_lapack(precision: np.ndarray) -> np.ndarray:
    stacked = precision.transpose(2, 3, 0, 1)
    scale = 1.0 / np.sqrt(np.diagonal(stacked, axis1=2, axis2=3))
    factor = np.linalg.cholesky(stacked * scale[..., None] * scale[..., None, :])
    if not np.diagonal(factor, axis1=2, axis2=3).min() > 1e-7:
        raise np.linalg.LinAlgError
    return (np.tril(np.linalg.inv(factor)) * scale[..., None, :]).transpose(2, 3, 0, 1)


def times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return matrix[0] * vector if len(matrix) == 1 else np.einsum("ij...,j...->i...", matrix, vector)


def transposed_times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return times(matrix.swapaxes(0, 1), vector)


def log_determinant(triangular: np.ndarray) -> np.ndarray:
    return np.log(np.einsum("ii...->i...", triangular)).sum(axis=0)
