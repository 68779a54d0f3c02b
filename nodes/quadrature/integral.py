"""The result type, and the guarded density that every rule evaluates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
LogDensity = Callable[[Array], ArrayLike]

PROBABILITIES = (0.001, 0.25, 0.5, 0.75, 0.999)


@dataclass(frozen=True)
class Integral:
    """A normalised density seen from a point. Arrays have the shape of that point, ``x``.

    Attributes
    ----------
    log_cdf, log_sf
        Log of the share of the mass below and above ``x``.
    log_total
        Log of the whole integral.
    open_below, open_above
        The integral diverges at that end. Every number is then NaN.
    stable
        Refinement converged. Where false, the numbers are rough or NaN and must not be trusted.
    quantiles
        One row for each of `PROBABILITIES`.

    Examples
    --------
    >>> import numpy as np
    >>> from nodes import quadrature
    >>> result = quadrature.integrate(lambda t: -t**2 / 2, np.array([1.0]), -np.inf, np.inf)
    >>> print(np.exp(result.log_cdf).round(3), result.quantile(0.75).round(2), result.stable)
    [0.841] [0.67] [ True]
    """

    log_cdf: Array
    log_sf: Array
    log_total: Array
    open_below: Mask
    open_above: Mask
    stable: Mask
    quantiles: Array

    @property
    def integrable(self) -> Mask:
        """Whether the entry has a finite, positive integral."""
        return np.isfinite(self.log_total)

    def quantile(self, p: float) -> Array:
        """The quantile at one of `PROBABILITIES`. For any other, use `draw`."""
        if p not in PROBABILITIES:
            raise ValueError(f"quantiles are kept at {PROBABILITIES}, not at {p}; use draw() for others")
        return self.quantiles[PROBABILITIES.index(p)]


class Density:
    """A batch of log densities on flat arrays, with -inf for whatever is not finite."""

    def __init__(
        self,
        log_f: LogDensity,
        log_jacobian: LogDensity | None,
        x: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
    ) -> None:
        self.log_f = log_f
        self.log_jacobian = log_jacobian
        self.shape = np.shape(x)
        self.x = self.flat(x)
        self.lower = self.flat(lower)
        self.upper = self.flat(upper)
        if not np.all(self.lower < self.upper):
            raise ValueError("lower must be below upper")
        if np.any((self.x < self.lower) | (self.x > self.upper)):
            raise ValueError("x must lie between lower and upper")

    def flat(self, values: ArrayLike) -> Array:
        return np.broadcast_to(np.asarray(values, dtype=float), self.shape).flatten()

    def raw(self, t: Array, active: Mask) -> Array:
        """The log density as returned. Idle entries are evaluated at x, where it is safe."""
        if not active.any():
            return np.full(t.shape, -np.inf)
        points = np.where(active, t, self.x).reshape(self.shape)
        value = np.asarray(self.log_f(points), dtype=float)
        if value.shape != self.shape:
            raise ValueError(f"log_f must return the shape of x, {self.shape}, not {value.shape}")
        if self.log_jacobian is not None:
            value = value + np.asarray(self.log_jacobian(points), dtype=float)
        return np.where(active, value.ravel(), -np.inf)

    def __call__(self, t: Array, active: Mask) -> Array:
        value = self.raw(t, active)
        return np.where(np.isfinite(value), value, -np.inf)

    def shaped(self, values: Array, keep: Mask) -> Array:
        """Back to the caller's shape, after any leading axes, with NaN where not kept."""
        return np.where(keep, values, np.nan).reshape(values.shape[:-1] + self.shape)
