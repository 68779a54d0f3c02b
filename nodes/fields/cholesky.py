"""The Cholesky factor of a sparse precision matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from nodes.fields.zero_sums import times
from nodes.numerics.backend import NUMPY


class Cholesky:
    """R with R'R = `precision`, triangular in an order that keeps it sparse.

    Row i of R x is area i's standardised departure from what the areas after it in that order predict.
    """

    def __init__(self, precision: Any) -> None:
        self._place = np.zeros(0, dtype=int)
        self._root = sparse.csr_array((0, 0))
        if precision.shape[0]:
            options = {"SymmetricMode": True}
            lu = sparse.linalg.splu(sparse.csc_array(precision), "MMD_AT_PLUS_A", 0.0, options=options)
            self._place = lu.perm_c.copy()
            self._root = sparse.csr_array(sparse.diags_array(lu.U.diagonal() ** -0.5) @ lu.U)
        self._order = np.argsort(self._place)
        self.log_determinant = 2 * float(np.log(self._root.diagonal()).sum())

    def whiten(self, x: np.ndarray) -> np.ndarray:
        """R x, along the last axis but one."""
        return times(NUMPY, self._root, x[..., self._order, :])[..., self._place, :]

    def colour(self, z: np.ndarray) -> np.ndarray:
        """The inverse of `whiten`."""
        if not z.size:
            return z
        moved = np.moveaxis(z, -2, 0)[self._order]
        solved = sparse.linalg.spsolve_triangular(self._root, moved.reshape(len(moved), -1), lower=False)
        return np.moveaxis(solved.reshape(moved.shape)[self._place], 0, -2)
