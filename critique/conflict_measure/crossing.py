"""Modes and crossings of many one-dimensional curves at once. Arrays are `(elements, rows)`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from nodes.numerics.support import Unconstrained

_SCAN = 20
"""A mode is first bracketed by this many steps to each side."""
_SECTIONS = 36
"""The bracket is then narrowed this many times."""
_HALVINGS = 48
"""These bisections find the crossing almost to rounding error."""
_LOG_REACH = 25.0
"""How far a mode is looked for, in log distance from an end."""
_LINEAR_REACH = 1e8
"""How far it is looked for on the whole line, in posterior sds."""
_GOLDEN = (3 - 5**0.5) / 2
_LEVEL = 1e-3
"""A log density that changes by less than this over the last stretch before an end has reached its limit."""


class Curve:
    """A log density on an interval, with its `mode` and its log height there, `top`.

    It is finite at `start`. `typical` holds some draws of each element. A curve that rises towards an end has
    its mode as good as there.
    """

    def __init__(
        self,
        log_f: Callable[[np.ndarray], np.ndarray],
        low: Any,
        high: Any,
        start: np.ndarray,
        typical: np.ndarray,
    ) -> None:
        self._log_f = log_f
        self.coordinates = Unconstrained(low, high)
        free = self.coordinates.to_free
        bounded = np.isfinite(low) | np.isfinite(high)
        mean = typical.mean(axis=1, keepdims=True)
        sd = typical.std(axis=1, keepdims=True)
        sd = np.where(sd > 1e-12 * np.abs(mean), sd, 1e-3 * (1 + np.abs(mean)))
        u = np.nan_to_num(free(start), posinf=_LOG_REACH, neginf=-_LOG_REACH)
        centre = np.where(np.isfinite(free(mean)), free(mean), u)
        reach = np.where(bounded, _LOG_REACH, _LINEAR_REACH * sd)
        width = sd * np.exp(-self.coordinates.from_free(centre)[1])
        self._centre = centre
        self._reach = reach
        low, middle, high = self._bracket(np.clip(u, centre - 0.9 * reach, centre + 0.9 * reach), width)
        self.mode, self.top = self._refine(low, middle, high)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.fmax(self._log_f(x), -np.inf)

    def _at(self, u: np.ndarray) -> np.ndarray:
        return self(self.coordinates.from_free(u)[0])

    def approach(self, side: int) -> tuple[np.ndarray, np.ndarray]:
        """Two points on the way to the lower (-1) or upper (+1) end, the second all but there."""
        near, nearer = (
            self.coordinates.from_free(self._centre + side * f * self._reach)[0] for f in (0.85, 1)
        )
        return np.broadcast_to(near, self.mode.shape), np.broadcast_to(nearer, self.mode.shape)

    def _bracket(self, u: np.ndarray, width: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The highest point of a grid that is finest at `u`, between its two neighbours."""
        spans = [np.arcsinh(np.abs(self._centre + side * self._reach - u) / width) for side in (-1, 1)]

        def point(step: Any) -> np.ndarray:
            return u + width * np.sinh(np.clip(step / _SCAN, -1, 1) * np.where(step < 0, *spans))

        best = np.zeros(u.shape)
        top = self._at(u)
        for step in (side * distance for distance in range(1, _SCAN + 1) for side in (-1, 1)):
            height = self._at(point(step))
            best = np.where(height > top, step, best)
            top = np.maximum(height, top)
        return point(best - 1), point(best), point(best + 1)

    def _refine(self, low: np.ndarray, best: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Golden sections."""
        top = self._at(best)
        for _ in range(_SECTIONS):
            trial = best + _GOLDEN * (np.where(high - best > best - low, high, low) - best)
            height = self._at(trial)
            best, worse = np.where(height > top, trial, best), np.where(height > top, best, trial)
            low = np.where(worse < best, worse, low)
            high = np.where(worse > best, worse, high)
            top = np.maximum(height, top)
        return self.coordinates.from_free(best)[0], top


def conflict(inner: Curve, outer: Curve) -> np.ndarray:
    """-2 log of the height at which two curves of unit height cross between their modes.

    The interval of `outer` holds that of `inner`. Where one curve drops straight to 0, they cross there.
    """
    ends = [outer.coordinates.to_free(curve.mode) for curve in (inner, outer)]
    level = np.full(inner.mode.shape, -np.inf)
    for halving in range(-2, _HALVINGS):
        u = ends[halving] if halving < 0 else (ends[0] + ends[1]) / 2
        x = outer.coordinates.from_free(u)[0]
        first = inner(x) - inner.top
        second = outer(x) - outer.top
        level = np.maximum(level, np.minimum(first, second))
        if halving >= 0:
            ends = [np.where(first > second, u, ends[0]), np.where(first > second, ends[1], u)]
    limit = np.fmax(_beside_a_pole(inner, outer), _beside_a_pole(outer, inner))
    return -2 * np.minimum(np.where(np.isnan(limit), level, limit), 0.0) + 0.0


def _beside_a_pole(curve: Curve, other: Curve) -> np.ndarray:
    """Where `curve` is unbounded the crossing tends to its pole: the log height of `other` there, else NaN."""
    level = np.full(curve.mode.shape, np.nan)
    for side in (-1, 1):
        near, nearer = curve.approach(side)
        pole = curve(nearer) - curve(near) > _LEVEL
        if pole.any():
            height = other(nearer)
            limit = np.where(height - other(near) > -_LEVEL, height - other.top, -np.inf)
            level = np.fmax(level, np.where(pole, limit, np.nan))
    return level
