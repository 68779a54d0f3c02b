"""A node's normal scores at some draws, and the polynomials in them that probes are made of."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial.polynomial import polyvander

from graphmod.analysis.state import State

if TYPE_CHECKING:
    from critique.probes.site import Site

CLIP = 3.0
"""Scores are clipped, so that one wild value cannot set off every probe. The tests of elements see them whole."""
_HIGHEST_DEGREE = 4


@cache
def polynomials(clip: float = CLIP) -> tuple[np.ndarray, np.ndarray]:
    """Row k has the coefficients of hₖ, which are orthonormal in a clipped N(0, 1) score. Then each one's skewness."""
    grid = np.linspace(-8, 8, 16001)
    mass = np.exp(-(grid**2) / 2)
    mass /= mass.sum()
    powers = polyvander(grid.clip(-clip, clip), _HIGHEST_DEGREE)
    coefficients = np.linalg.inv(np.linalg.cholesky(powers.T * mass @ powers))
    return coefficients, mass @ (powers @ coefficients.T) ** 3


class Scores:
    """`z` is `(elements, rows)`, at the rows of `state`. `dropped` and `explained` are as in `Residuals`."""

    def __init__(
        self,
        z: np.ndarray,
        state: State,
        rng: np.random.Generator,
        dropped: np.ndarray | None = None,
        explained: np.ndarray | float = 0.0,
    ) -> None:
        self.z = z
        self.state = state
        self.rng = rng
        self.dropped = dropped
        self.explained = explained
        self._polynomials: dict[tuple[int, float], np.ndarray] = {}

    @classmethod
    def of(cls, site: Site, state: State, rng: np.random.Generator) -> Scores:
        return cls(site.sample(state, rng).z, state, rng)

    def h(self, degree: int, clip: float = CLIP) -> np.ndarray:
        """hₖ of each score. It is odd or even as k is, so it is a polynomial in the square."""
        if (degree, clip) not in self._polynomials:
            clipped = self.z.clip(-clip, clip)
            coefficients = polynomials(clip)[0][degree, degree::-2]
            value = coefficients[0]
            for coefficient in coefficients[1:]:
                value = value * clipped * clipped + coefficient
            self._polynomials[degree, clip] = value * clipped if degree % 2 else value
        return self._polynomials[degree, clip]
