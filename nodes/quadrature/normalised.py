"""Totals, tails and quantiles of a batch of univariate densities that are known only up to a constant."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from nodes.numerics.backend import NUMPY, Array, Shape
from nodes.numerics.log_tails import Tails, from_smaller, reaches
from nodes.numerics.support import Support, Unconstrained
from nodes.quadrature.adaptive import draw, integrate
from nodes.quadrature.integral import Integral
from nodes.quadrature.sums import sum_outwards

_STEPS = np.concatenate([[0.0], *([step, -step] for step in 2.0 ** np.arange(-2, 31))])
_WIDEST_FREE = 64
"""Unconstrained candidates stop here. Plain offsets from the ends cover the larger scales."""
_LARGEST_CANDIDATE = 1e15
"""Soon after this, floats no longer tell whole numbers apart."""
_FIRST_GUESS_TAIL = 1e-6
"""Newton's method starts no further out than this, since `invert` is rough in the far tails."""
_NEWTON_STEPS = 40
"""Bounds Newton's method. What has not settled by then is NaN."""
_SETTLED = 5e-3
"""The error allowed in the log tail before the last step: a few times that of the quadrature."""
_PROBES = 60
"""Bounds the search for the quantile of a count. Steps that double pass the largest candidate within it."""


class Numerical:
    """`log_f` maps values that broadcast against `shape` to log densities, minus infinity where there is none."""

    def __init__(self, log_f: Callable[[Array], Array], support: Support, shape: Shape) -> None:
        self.log_f = log_f
        self.support = support
        self.shape = shape
        self.lower, self.upper = support.ends

    def candidates(self) -> np.ndarray:
        """Points across the support, on many scales."""
        values = Unconstrained(self.lower, self.upper).from_free(_STEPS)[0]
        plain = np.concatenate([_STEPS, self.lower + np.abs(_STEPS), self.upper - np.abs(_STEPS)])
        values = np.concatenate([values[np.abs(_STEPS) < _WIDEST_FREE], plain])
        values = np.round(values) if self.support.discrete else values
        return np.unique(values[self.support.contains(NUMPY, values) & (np.abs(values) < _LARGEST_CANDIDATE)])

    @cached_property
    def anchor(self) -> np.ndarray:
        """A point of high density for each entry."""
        points = self.candidates()
        best = np.full(self.shape, points[len(points) // 2])
        height = np.full(self.shape, -np.inf)
        for point in points:
            found = self.log_f(np.full([1] * len(self.shape), point))
            best = np.where(found > height, point, best)
            height = np.maximum(found, height)
        return best


class Integrated(Numerical):
    """A continuous density. Whatever the quadrature cannot settle is NaN."""

    def _at(self, x: Array) -> Integral:
        return integrate(self.log_f, np.broadcast_to(x, self.shape), self.lower, self.upper)

    @cached_property
    def log_total(self) -> np.ndarray:
        """Infinite where the integral diverges."""
        whole = self._at(self.anchor)
        return np.where(
            whole.open_below | whole.open_above, np.inf, np.where(whole.stable, whole.log_total, np.nan)
        )

    def log_tails(self, x: Array) -> Tails:
        inside = np.broadcast_to(self.log_f(x) > -np.inf, self.shape)
        found = self._at(x if inside.all() else np.where(inside, x, self.anchor))
        cdf, sf = (np.where(found.stable, tail, np.nan) for tail in (found.log_cdf, found.log_sf))
        if inside.all():
            return cdf, sf
        beyond = from_smaller(
            NUMPY, np.where(np.isnan(x + found.log_total), np.nan, -np.inf), x < self.anchor
        )
        return np.where(inside, cdf, beyond[0]), np.where(inside, sf, beyond[1])

    def invert(self, u: Array) -> np.ndarray:
        """Quantiles to about 0.001 in probability."""
        return draw(self.log_f, self.anchor, self.lower, self.upper, u)

    def quantile(self, log_cdf: Array, log_sf: Array) -> np.ndarray:
        """Newton's method on the smaller log tail, in unconstrained coordinates."""
        level = np.minimum(log_cdf, log_sf)
        left = log_cdf < log_sf
        x = self.invert(np.clip(np.exp(np.nan_to_num(log_cdf)), _FIRST_GUESS_TAIL, 1 - _FIRST_GUESS_TAIL))
        pending = np.isfinite(x + level)
        line = Unconstrained(self.lower, self.upper)
        x = np.where(pending, x, self.anchor)
        settled = np.zeros(self.shape, dtype=bool)
        damping = np.ones(())
        for _ in range(_NEWTON_STEPS):
            found = self._at(x)
            tail = np.where(left, found.log_cdf, found.log_sf)
            u = line.to_free(x)
            slope = np.exp(self.log_f(x) + line.from_free(u)[1] - found.log_total - tail)
            moved = line.from_free(u + damping * np.where(left, 1, -1) * (level - tail) / slope)[0]
            allowed = pending & (self.log_f(moved) > -np.inf)
            x = np.where(allowed, moved, x)
            damping = np.where(allowed, 1.0, damping / 4)
            settled |= pending & (np.abs(level - tail) < _SETTLED)
            pending = pending & ~settled & np.isfinite(tail)
            if not pending.any():
                break
        return np.where(
            level == -np.inf, np.where(left, self.lower, self.upper), np.where(settled, x, np.nan)
        )


class Summed(Numerical):
    """A mass function on the whole numbers. A sum that does not die away is NaN."""

    def _sides(self, x: Array) -> Tails:
        """The log of the mass up to `x`, and of that above it."""
        x = np.broadcast_to(x, np.broadcast_shapes(self.shape, np.shape(x)))
        below = sum_outwards(self.log_f, x, -1, self.lower, peak=self.anchor)
        above = sum_outwards(self.log_f, x + 1, 1, self.upper, peak=self.anchor)
        return below, above

    @cached_property
    def log_total(self) -> np.ndarray:
        total = np.logaddexp(*self._sides(self.anchor))
        return np.where(total > -np.inf, total, np.nan)

    def log_tails(self, x: Array) -> Tails:
        below = (x < self.lower) | (x == -np.inf)
        above = x >= self.upper
        cdf, sf = self._sides(np.where(below | above | np.isnan(x), self.anchor, np.floor(x)))
        smaller = np.where(below | above, -np.inf, np.minimum(cdf, sf) - np.logaddexp(cdf, sf))
        return from_smaller(NUMPY, np.where(np.isnan(x), np.nan, smaller), below | (~above & (cdf < sf)))

    def invert(self, u: Array) -> np.ndarray:
        return self.quantile(np.log(u), np.log1p(-u))

    def quantile(self, log_cdf: Array, log_sf: Array) -> np.ndarray:
        """Bracket by growing steps from the anchor, then bisect."""
        level = np.minimum(log_cdf, log_sf)
        shape = np.broadcast_shapes(self.shape, np.shape(level))
        low = np.full(shape, self.lower - 1)
        high = np.full(shape, self.upper)
        usable = np.isfinite(self.log_total + level)
        trial = np.broadcast_to(self.anchor, shape)
        for step in 2.0 ** np.arange(_PROBES):
            enough = reaches(self.log_tails(trial), log_cdf, log_sf)
            low = np.where(enough, low, trial)
            high = np.where(enough, trial, high)
            pending = usable & (high - low > 1)
            middle = np.floor(low / 2 + high / 2)
            if not pending.any():
                break
            onward = np.where(enough, np.maximum(trial - step, middle), np.minimum(trial + step, middle))
            trial = np.where(pending, onward, trial)
        ends = np.where(log_cdf < log_sf, self.lower, self.upper)
        return np.where(level == -np.inf, ends, np.where(usable & ~pending, high, np.nan))
