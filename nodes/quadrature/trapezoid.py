"""The trapezoid rule on a stretched axis: expand until the terms vanish, then halve the step."""

from collections.abc import Callable

import numpy as np

from nodes.quadrature.integral import Array, Mask
from nodes.quadrature.line import Curve

Map = Callable[[Array], tuple[Array, Array]]  # s to u and log |du/ds|.

_STEP = 0.375
"""The first step: coarse, since it is halved at least twice."""
_REACH = 72
"""Steps to either side, after which exp(stretch) would overflow."""
_DEPTH = 17.0
"""A falling term this many log units below the sum, 4e-8 of it, ends the expansion."""
_NODES = 2048
"""The most new nodes in one halving, which bounds the cost of a density that never settles."""
_SLICES = 6
"""The parts of a cell within which a quantile is placed linearly."""
_MAX_HALVINGS = 10
"""Bounds the refinement where the range is too short for `_NODES` to do so."""
_PATIENCE = 16
"""Steps towards zero on the half line, after which no mass is still to come."""
_STEEPEST = 12
"""A cell whose log density changes by more than this is taken as level, since no parabola can be trusted."""
_MOST_BENT = 6
"""The same limit on its bend."""
_BLURRING_BEND = 0.6
"""A cut in a cell that bends more than this is poorly placed, and asks for another halving."""
_LEAST_SHARE = 5e-4
"""Further into a tail, even a poorly placed cut is within the promised error in probability."""


def _stretch(s: Array) -> tuple[Array, Array]:
    """The identity near zero, hurrying through the far tails; and its derivative."""
    boost = (s / 16) ** 6
    return s * (1 + boost), 1 + 7 * boost


def about(centre: Array, width: Array) -> Map:
    """The whole line: even steps near the centre, geometric ones away from it."""
    log_width = np.log(width)

    def place(s: Array) -> tuple[Array, Array]:
        v, slope = _stretch(s)
        return centre + width * np.sinh(v), log_width + np.log(np.cosh(v) * slope)

    return place


def away(width: Array) -> Map:
    """The half line from zero in the direction of `width`, with nodes crowding fast at zero."""
    log_width = np.log(np.abs(width))

    def place(s: Array) -> tuple[Array, Array]:
        v, slope = _stretch(s)
        v = v - np.exp(-s)
        slope = slope + np.exp(-s)
        return width * np.exp(v), log_width + v + np.log(slope)

    return place


class Trapezoid:
    """A running trapezoid sum of exp(g), and the points below which given shares of it lie."""

    def __init__(self, g: Curve, place: Map, active: Mask, shares: Array | None = None) -> None:
        self.g = g
        self.place = place
        self.shares = shares
        self.step = _STEP
        self.reach = {side: np.zeros(active.shape) for side in (-1, 1)}
        self.cuts = np.zeros(active.shape if shares is None else shares.shape)
        self.blurred = np.zeros_like(active)  # A cut fell where the step is too coarse to place it.
        self.closed = active
        total = first = self._term(0.0, active)[1]
        for side in (1, -1):
            going = active
            last = first
            for k in range(1, _REACH + 1):
                if not going.any():
                    break
                term = self._term(side * k * _STEP, going)[1]
                total = np.logaddexp(total, term)
                self.reach[side][going] = k * _STEP
                # Towards zero on the half line, empty terms may only mean that the mass is still to come.
                waiting = np.isneginf(total) & (side < 0) & (k < _PATIENCE)
                going = going & (waiting | (term > total - _DEPTH) | (term > last))
                last = term
            self.closed = self.closed & ~going
        self.log_sum = total + np.log(_STEP)

    def _term(self, s: float, active: Mask) -> tuple[Array, Array]:
        u, log_weight = self.place(np.asarray(s))
        value = self.g(u, active)
        return value, np.where(active, value + log_weight, -np.inf)

    def refine(self, tolerance: Array | float, *, halvings: int = 2) -> Mask:
        """Halve the step until two changes running are small and every peak met is resolved."""
        active = self.closed & np.isfinite(self.log_sum)
        stable = np.zeros_like(self.closed)
        before = np.full(active.shape, np.inf)
        for level in range(1, _MAX_HALVINGS + 1):
            active = active & (self.reach[-1] + self.reach[1] <= _NODES * self.step)
            if not active.any():
                break
            self.cuts[..., active] = 0.0
            self.blurred[:] = False
            low, rough_low = self._midpoints(-1, active)
            high, rough_high = self._midpoints(1, active)
            new = np.logaddexp(self.log_sum, np.logaddexp(low, high) + np.log(self.step)) - np.log(2)
            change = np.abs(new - self.log_sum)
            self.log_sum = np.where(active, new, self.log_sum)
            self.step /= 2
            # A kink's error falls fourfold per halving and can cancel by luck; a smooth one's collapses.
            steady = (change <= tolerance) & (before <= 10 * tolerance)
            collapsed = (change <= tolerance / 5) & (before <= 80 * tolerance)
            done = active & (steady | collapsed) & ~rough_low & ~rough_high
            done &= level >= halvings + self.blurred
            stable = stable | done
            active = active & ~done
            before = change
        return stable

    def _midpoints(self, side: int, active: Mask) -> tuple[Array, Mask]:
        """Sum the new nodes on one side from the outside in, and spot peaks narrower than the step."""
        reach = self.reach[side]
        step = self.step
        total = np.full(active.shape, -np.inf)
        values = [total] * 3
        terms = [total] * 3
        rough = np.zeros_like(active)
        passed = np.zeros(active.shape)
        wanted = self.shares
        if wanted is not None and side > 0:
            wanted = 1 - wanted
        for k in range(round(reach[active].max() / step) - 1, -2, -1):
            value, term = self._term(side * (k + 0.5) * step, active & (k * step < reach))
            values = [*values[1:], value]
            terms = [*terms[1:], term]
            if k >= 0:
                total = np.logaddexp(total, term)
            peak = (values[1] > values[0]) & (values[1] > values[2]) & np.isfinite(values[0])
            rough |= peak & (2 * values[1] - values[0] - values[2] > 1)
            if wanted is not None:
                passed = self._cross(terms, side, k + 1, passed, wanted)
        return total, rough

    def _cross(self, terms: list[Array], side: int, cell: int, passed: Array, wanted: Array) -> Array:
        """Add one cell's share, as a log parabola through three nodes, and record the cuts inside it."""
        slope = (terms[2] - terms[0]) / 2
        bend = (terms[2] + terms[0]) / 2 - terms[1]
        smooth = (np.abs(slope) < _STEEPEST) & (np.abs(bend) < _MOST_BENT)
        slope = np.where(smooth, slope, 0.0)
        bend = np.where(smooth, bend, 0.0)
        base = terms[1] - self.log_sum + np.log(self.step / _SLICES)
        offsets = (np.arange(_SLICES) + 0.5) / _SLICES - 0.5
        slices = [np.fmax(np.exp(base + z * (slope + z * bend)), 0) for z in offsets]
        after = passed + sum(slices)
        hit = np.nonzero((passed < wanted) & (wanted <= after))
        if not hit[-1].size:
            return after
        blurred = (~smooth | (np.abs(bend) > _BLURRING_BEND))[hit[-1]] & (wanted[hit] > _LEAST_SHARE)
        self.blurred[hit[-1][blurred]] = True
        left = wanted[hit] - passed[hit[-1]]
        inside = np.zeros(hit[-1].shape)
        for mass in slices:
            inside += np.fmin(np.fmax(left / mass[hit[-1]], 0), 1)
            left = left - mass[hit[-1]]
        self.cuts[hit] = side * (cell + 1 - inside / _SLICES) * self.step
        return after
