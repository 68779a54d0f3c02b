"""Linear algebra on plates of matrices, shaped `(..., k, k, rows)`. What is not positive definite gives NaN."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from nodes.errors import ModelError, first_offender
from nodes.expressions import ops
from nodes.expressions.expr import Expr
from nodes.multivariate.trial_values import trial_values
from nodes.node import Node
from nodes.numerics.backend import NUMPY, Array, Backend

_ASYMMETRY = 1e-6
"""How far mirrored entries may differ, as a correlation."""
_SINGULAR = 1e-15
"""A pivot below this share of its diagonal entry is rounding error."""
_LEAST_EIGENVALUE = 1e-7
"""What a correlation matrix is given if it has lost its rank: about the most that six digits can hide."""
_MOST_BY_ROWS = 8
"""Up to this order, substitution row by row is quicker than a call of LAPACK for each matrix."""


def eye(k: int) -> np.ndarray:
    return np.eye(k)[..., None]


@lru_cache(maxsize=_MOST_BY_ROWS)
def _above(k: int) -> np.ndarray:
    """Marks the entries above the diagonal."""
    return ~np.tri(k, dtype=bool)[..., None]


def transposed(m: Array) -> Array:
    return m.swapaxes(-3, -2)


def diagonal(m: Array) -> Array:
    return m.diagonal(axis1=-3, axis2=-2).swapaxes(-1, -2)


def product(xp: Backend, a: Array, b: Array) -> Array:
    return xp.moveaxis(xp.moveaxis(a, -1, -3) @ xp.moveaxis(b, -1, -3), -3, -1)


def times(xp: Backend, m: Array, vector: Array) -> Array:
    return xp.einsum("...ijb,...jb->...ib", m, vector)


def square(xp: Backend, factor: Array) -> Array:
    """`factor` times its transpose, exactly symmetric."""
    m = product(xp, factor, transposed(factor))
    return (m + transposed(m)) / 2


def cholesky(xp: Backend, m: Array) -> Array:
    """The lower triangular L with L L' = m."""
    try:
        return xp.moveaxis(xp.linalg.cholesky(xp.moveaxis(m, -1, -3)), -3, -1)
    except np.linalg.LinAlgError:
        # LAPACK refuses the whole stack for one bad matrix.
        factor = np.zeros(m.shape)
        for j in range(m.shape[-2]):
            column = m[..., j:, j, :] - times(xp, factor[..., j:, :j, :], factor[..., j, :j, :])
            pivot = column[..., :1, :]
            factor[..., j:, j, :] = column / np.sqrt(np.where(pivot > 0, pivot, np.nan))
        return factor


def triangulated(xp: Backend, factor: Array) -> Array:
    """The Cholesky factor of `factor` times its transpose. That product is not formed, since it loses digits."""
    lower = factor
    if xp is not NUMPY or factor.any(where=_above(factor.shape[-2])):
        upper = xp.linalg.qr(xp.moveaxis(transposed(factor), -1, -3), mode="r")
        lower = transposed(xp.moveaxis(upper, -3, -1))
    return lower * xp.sign(diagonal(lower))[..., None, :, :]


def lower_inverse(xp: Backend, factor: Array) -> Array:
    """The inverse of a lower triangular matrix. Its transpose is inverted, which needs no row exchange."""
    k = factor.shape[-2]
    if xp is NUMPY and k <= _MOST_BY_ROWS:
        return _inverse_by_rows(factor)
    pivots = diagonal(factor)[..., None, :]
    unit = xp.where(np.tri(k, k, -1, dtype=bool)[..., None], factor / pivots, eye(k))
    valid = xp.isfinite(unit).all(axis=(-3, -2), keepdims=True)
    stacked = xp.moveaxis(transposed(xp.where(valid, unit, eye(k))), -1, -3)
    return xp.where(valid, transposed(xp.moveaxis(xp.linalg.inv(stacked), -3, -1) / pivots), np.nan)


def _inverse_by_rows(factor: np.ndarray) -> np.ndarray:
    result = np.zeros(factor.shape)
    reciprocals = 1 / diagonal(factor)
    for i in range(factor.shape[-2]):
        result[..., i, i, :] = reciprocals[..., i, :]
        if i:
            known = np.einsum("...jb,...jmb->...mb", factor[..., i, :i, :], result[..., :i, :i, :])
            result[..., i, :i, :] = -known * reciprocals[..., i, None, :]
    return result


def inverse(xp: Backend, m: Array) -> Array:
    return square(xp, transposed(lower_inverse(xp, cholesky(xp, m))))


def log_determinant(xp: Backend, triangular: Array) -> Array:
    return xp.log(diagonal(triangular)).sum(axis=-2)


def _mirrors(xp: Backend, m: Array) -> Array:
    size = xp.sqrt(xp.abs(diagonal(m)))
    return xp.abs(m - transposed(m)) <= _ASYMMETRY * size[..., None, :] * size[..., None, :, :]


def is_positive_definite(xp: Backend, m: Array) -> Array:
    pivots = diagonal(cholesky(xp, m))
    return (pivots**2 > _SINGULAR * diagonal(m)).all(axis=-2) & _mirrors(xp, m).all(axis=(-3, -2))


def is_cholesky_factor(xp: Backend, m: Array) -> Array:
    """Whether it is finite and lower triangular, with a positive diagonal."""
    entries = xp.where(_above(m.shape[-2]), m == 0, xp.isfinite(m))
    return entries.all(axis=(-3, -2)) & (diagonal(m) > 0).all(axis=-2)


def made_positive_definite(m: np.ndarray) -> np.ndarray:
    """The symmetric part of `m`, with a larger diagonal where it is not positive definite."""
    m = (m + transposed(m)) / 2
    size = np.sqrt(diagonal(m))
    correlation = np.nan_to_num(m / size[..., None, :] / size[..., None, :, :], posinf=0.0, neginf=0.0)
    least = np.linalg.eigvalsh(np.moveaxis(correlation, -1, -3))[..., 0]
    lift = np.where(is_positive_definite(NUMPY, m), 0.0, _LEAST_EIGENVALUE - least)
    return m * (1 + eye(m.shape[-2]) * lift[..., None, None, :])


def of_matrix(function: Callable[[Backend, Array], Array], matrix: Expr) -> Expr:
    """The expression for a function from matrices to matrices."""
    return ops.Call(function, [matrix], matrix.shape).folded()


def applied(matrix: Expr, vector: Expr) -> Expr:
    """The expression for `times`, written so that it can be seen to be linear in the vector."""
    return vector @ matrix.T if matrix.ndim == 2 else ops.reduce("sum", matrix * vector[..., None, :], -1)


def _order(keyword: str, matrix: Expr) -> int:
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
        raise ModelError(
            f"{keyword} must be a square matrix, but has shape {matrix.shape}. For a diagonal one, "
            "multiply by numpy.eye(k)."
        )
    return matrix.shape[-1]


def _fixed_entries(matrix: Expr) -> np.ndarray:
    """The entries that have one value only. The others are NaN."""
    low, high = (end[..., 0] for end in matrix.range)
    return np.where(low == high, low, np.nan)


def check_matrix(keyword: str, matrix: Expr) -> int:
    """Refuse a parameter that cannot be a covariance matrix, and return its order."""
    k = _order(keyword, matrix)
    if isinstance(matrix, Node) and matrix.observed is None and matrix.family.event_ndim != 2:
        raise ModelError(
            f"{keyword} must be symmetric and positive definite, but {matrix.title} is not drawn as such a "
            "matrix. Use Wishart or InverseWishart, or build it from sds and an LKJ correlation matrix."
        )
    check_positive_definite(keyword, _fixed_entries(matrix))
    tried = trial_values(matrix, 1)[0]
    asymmetric = ~_mirrors(NUMPY, tried[..., None])[..., 0]
    if np.isfinite(tried).all() and asymmetric.any():
        *_, i, j = np.argwhere(asymmetric)[0]
        raise ModelError(
            f"{keyword} must be symmetric, but its elements ({i}, {j}) and ({j}, {i}) differ. From sds and a "
            "correlation matrix, write sd[:, None] * corr * sd. From a Cholesky factor L, write L @ L.T."
        )
    return k


def check_factor(keyword: str, matrix: Expr) -> int:
    """Refuse a parameter that cannot be a lower Cholesky factor, and return its order."""
    k = _order(keyword, matrix)
    check_cholesky_factor(keyword, _fixed_entries(matrix))
    above = np.triu(np.abs(trial_values(matrix, 1)[0]) > 0, 1)
    if above.any():
        *_, i, j = np.argwhere(above)[0]
        raise ModelError(
            f"{keyword} must be lower triangular, but its element ({i}, {j}) is not always 0. Write "
            "sd[:, None] * factor with an LKJCholesky factor, or give a whole covariance matrix as cov=."
        )
    return k


def check_cholesky_factor(what: str, values: np.ndarray) -> None:
    """Refuse matrices, along the last two axes, that are not lower triangular with a positive diagonal. NaN passes."""
    if (bad := np.triu(np.abs(values) > 0, 1)).any():
        raise ModelError(
            f"{what} must be lower triangular, but {first_offender(values, bad)}. Transpose an upper factor, "
            "or take the Cholesky factor of a whole matrix."
        )
    if (bad := (values <= 0) & np.eye(values.shape[-1], dtype=bool)).any():
        raise ModelError(
            f"{what} must have a positive diagonal, but {first_offender(values, bad)}. Change the sign of "
            "that column, or drop a redundant component."
        )


def check_positive_definite(what: str, values: np.ndarray) -> None:
    """Refuse matrices, along the last two axes, that are not symmetric and positive definite. NaN passes."""
    with np.errstate(all="ignore"):
        known = ~np.isnan(values).any(axis=(-2, -1))
        bad = known & ~is_positive_definite(NUMPY, values[..., None])[..., 0]
    if not bad.any():
        return
    place = tuple(int(i) for i in np.argwhere(bad)[0])
    matrix = values[place]
    index = place[0] if len(place) == 1 else place
    which = f"matrix {index}" if place else "it"
    asymmetric = ~_mirrors(NUMPY, matrix[..., None])[..., 0]
    if asymmetric.any():
        i, j = np.argwhere(asymmetric)[0]
        raise ModelError(
            f"{what} must be symmetric and positive definite, but {which} has {matrix[i, j]:g} at element "
            f"({i}, {j}) and {matrix[j, i]:g} at ({j}, {i}). Give the full matrix, not a Cholesky factor."
        )
    raise ModelError(
        f"{what} must be positive definite, but {which} has the eigenvalue "
        f"{np.linalg.eigvalsh(matrix)[0]:.4g}. Check that its diagonal is positive and its correlations are "
        "possible together, or drop a redundant component."
    )
