"""The constraint that values sum to zero within each of several groups."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from nodes.numerics.backend import NUMPY, Array, Backend

_RELATIVE = 1e-3
"""A group's mean may be this far from zero, relative to its values: enough for values saved with four digits."""
_ABSOLUTE = 1e-4
"""The allowance for values saved with four decimals."""


def times(xp: Backend, matrix: Any, x: Array) -> Array:
    """A sparse matrix applied to the areas of `x`, which has shape `(*plate, areas, rows)`."""
    if x.ndim == 2:
        return xp.linear(matrix, x)
    moved = xp.moveaxis(x, -2, 0)
    product = xp.linear(matrix, moved.reshape(len(moved), int(np.prod(moved.shape[1:]))))
    return xp.moveaxis(product.reshape(matrix.shape[0], *moved.shape[1:]), 0, -2)


class ZeroSums:
    """`group` numbers each area's group from 0. The last area of each group is the one that is used up."""

    def __init__(self, group: np.ndarray) -> None:
        n = len(group)
        self.group = group
        self.sizes = np.bincount(group)
        self.last = n - 1 - np.unique(group[::-1], return_index=True)[1]
        self.free = np.setdiff1d(np.arange(n), self.last)
        self.means = sparse.csr_array((1 / self.sizes[group], (group, np.arange(n))))
        # A Householder reflection takes each group's last axis to its vector of ones.
        root = np.sqrt(self.sizes)[group]
        normal = 1 / root
        normal[self.last] += 1.0
        self._normals = sparse.csr_array((normal / np.sqrt(1 + 1 / root), (group, np.arange(n))))
        self._back = sparse.csr_array(self._normals.T)
        self._embedding = sparse.eye_array(n, format="csr")[:, self.free]

    def centre(self, xp: Backend, x: Array) -> Array:
        """The nearest values that meet the constraint. A group of one becomes exactly 0."""
        return x - times(xp, self.means, x)[..., self.group, :]

    def holds(self, xp: Backend, x: Array) -> Array:
        """Whether each group meets the constraint, as `(*plate, groups, rows)`."""
        allowed = _RELATIVE * times(xp, self.means, xp.abs(x)) + _ABSOLUTE
        return xp.abs(times(xp, self.means, x)) <= allowed

    def _reflected(self, xp: Backend, x: Array) -> Array:
        return x - times(xp, self._back, times(xp, self._normals, x))

    def from_free(self, xp: Backend, u: Array) -> Array:
        """The values with orthonormal coordinates `u`, one for each area in `free`."""
        return self._reflected(xp, times(xp, self._embedding, u))

    def to_free(self, x: Array) -> Array:
        return self._reflected(NUMPY, x)[..., self.free, :]

    def padded(self, values: np.ndarray, fill: float) -> np.ndarray:
        """Values for the areas in `free`, with `fill` at the others."""
        full = np.full((*values.shape[:-2], len(self.group), values.shape[-1]), fill)
        full[..., self.free, :] = values
        return full
