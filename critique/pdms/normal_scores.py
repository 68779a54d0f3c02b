"""Statistics of the normal scores: their sum of squares, their mean and Shapiro and Wilk's W."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from critique.elements.uniforms import Measure, Sample, Unavailable, Uniforms
from critique.pdms.tabulated import chi_square

_MOST_SHAPIRO = 5000
"""Royston's approximation holds up to this sample size."""
_END_WEIGHTS = (
    (0.0, 0.221157, -0.147981, -2.071190, 4.434685, -2.706056),
    (0.0, 0.042981, -0.293762, -1.752461, 5.682633, -3.582633),
)
"""His polynomials in 1 / √n, which correct the two outermost weights."""


class Squares(Measure):
    """Σ z², exactly χ²(n)."""

    name = "squares"

    def __init__(self, uniforms: Uniforms) -> None:
        super().__init__(uniforms)
        self.reference = chi_square(uniforms.count)

    def compute(self, sample: Sample) -> np.ndarray:
        return (sample.z**2).sum(axis=0, keepdims=True)


class Mean(Measure):
    """n times the squared mean of z, exactly χ²(1)."""

    name = "mean"

    def __init__(self, uniforms: Uniforms) -> None:
        super().__init__(uniforms)
        self.reference = chi_square(1)

    def compute(self, sample: Sample) -> np.ndarray:
        return sample.z.sum(axis=0, keepdims=True) ** 2 / self.uniforms.count


class Shapiro(Measure):
    """W as a standard normal deviate that grows as W falls, by Royston's approximations (algorithm AS R94)."""

    name = "shapiro"

    def __init__(self, uniforms: Uniforms) -> None:
        from scipy import stats

        super().__init__(uniforms)
        uniforms.require(3, "Shapiro-Wilk")
        if uniforms.count > _MOST_SHAPIRO:
            raise Unavailable(
                f"the distribution of Shapiro-Wilk is known for up to {_MOST_SHAPIRO:,} elements, but "
                f"{uniforms.term.node.title} has {uniforms.count:,}; use the smooth statistic"
            )
        self.reference = stats.norm(0, 1)
        self.weights = _weights(uniforms.count)

    def compute(self, sample: Sample) -> np.ndarray:
        centred = np.sort(sample.z - sample.z.mean(axis=0), axis=0)
        w = (self.weights @ centred) ** 2 / (centred**2).sum(axis=0)
        return _deviate(np.minimum(w, 1 - 1e-15), len(centred))[None]


def _weights(n: int) -> np.ndarray:
    expected = special.ndtri((np.arange(1, n + 1) - 0.375) / (n + 0.25))
    weights = expected / np.linalg.norm(expected)
    if n > 3:
        ends = 2 if n > 5 else 1
        for i in range(ends):
            weights[i] -= polyval(n**-0.5, _END_WEIGHTS[i])
            weights[-1 - i] = -weights[i]
        inner = weights[ends:-ends]
        inner *= np.sqrt((1 - 2 * (weights[:ends] ** 2).sum()) / (inner**2).sum())
    return weights


def _deviate(w: np.ndarray, n: int) -> np.ndarray:
    if n == 3:
        return -special.ndtri(np.clip(6 / np.pi * np.arcsin(np.sqrt(w)) - 2, 1e-15, 1 - 1e-15))
    if n < 12:
        y = -np.log(0.459 * n - 2.273 - np.log1p(-w))
        mean = polyval(n, (0.5440, -0.39978, 0.025054, -0.0006714))
        return (y - mean) / np.exp(polyval(n, (1.3822, -0.77857, 0.062767, -0.0020322)))
    mean = polyval(np.log(n), (-1.5861, -0.31082, -0.083751, 0.0038915))
    return (np.log1p(-w) - mean) / np.exp(polyval(np.log(n), (-0.4803, -0.082676, 0.0030302)))
