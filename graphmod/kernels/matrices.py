"""Linear algebra on stacks of small matrices, shaped `(p, p, groups, rows)`."""

from __future__ import annotations

import numpy as np

_MOST_BY_ROWS = 60
"""Many small matrices are factored together, row by row. Few or large ones go to LAPACK in turn."""
_SINGULAR = 1e-14
"""A pivot below this share of its diagonal entry is rounding error, so the matrix is singular."""


def inverse_root(precision: np.ndarray) -> np.ndarray:
    """Lower triangular R with R' R the inverse of `precision`; NaN where that is not positive definite."""
    p = len(precision)
    if p == 1:
        return 1.0 / np.sqrt(np.where(precision > 0, precision, np.nan))
    if p > _MOST_BY_ROWS or precision[0, 0].size < 2 * p:
        return _by_lapack(precision)
    root = np.zeros(precision.shape)
    for i in range(p):
        rest = precision[i, i]
        if i:
            row = times(root[:i, :i], precision[i, :i])
            rest = rest - np.add.reduce(row * row)
        root[i, i] = diagonal = 1.0 / np.sqrt(np.where(rest > _SINGULAR * precision[i, i], rest, np.nan))
        if i:
            root[i, :i] = -diagonal * transposed_times(root[:i, :i], row)
    return root


def _by_lapack(precision: np.ndarray) -> np.ndarray:
    from scipy.linalg import lapack

    p = len(precision)
    roots = np.array(precision.reshape(p, p, -1).transpose(2, 0, 1), order="C")
    for matrix in roots:
        factor, failed = lapack.dpotrf(matrix, lower=True)
        singular = failed or not (factor.diagonal() ** 2 > _SINGULAR * matrix.diagonal()).all()
        matrix[...] = np.nan if singular else lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    return roots.transpose(1, 2, 0).reshape(precision.shape)


def times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return matrix[0] * vector if len(matrix) == 1 else np.einsum("ij...,j...->i...", matrix, vector)


def transposed_times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return times(matrix.swapaxes(0, 1), vector)


def log_determinant(triangular: np.ndarray) -> np.ndarray:
    if len(triangular) == 1:
        return np.log(triangular[0, 0])
    return np.log(np.einsum("ii...->i...", triangular)).sum(axis=0)
