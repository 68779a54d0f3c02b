"""A density carried to an unconstrained coordinate, and the search for its peak there."""

from collections.abc import Callable

import numpy as np

from nodes.quadrature.ends import End
from nodes.quadrature.integral import Array, Density, Mask

Curve = Callable[[Array, Mask], Array]
_LARGEST_FALL = 1e300
"""Stands in for the fall to a point of no density, so that the parabola stays finite."""
_LEAST_MOVE = 0.02
"""A trial point moves at least this share of the way to the end of the bracket, so that it tells something new."""
_MOST_MOVE = 0.7
"""And at most this share, so that the bracket shrinks whichever point is higher."""
_WIDEST = 30
"""The width of a peak in lengths of its bracket, where the curvature is too slight to give one."""


class Line:
    """The log density of u: the logit of t between two edges, its log beside one, else t itself.

    u is zero at x, so that a narrow density far from the origin loses no digits.
    """

    def __init__(self, f: Density, x: Array, below: End, above: End) -> None:
        self.f = f
        self.x = x
        self.ends = (below, above)
        self.a = below.edge
        self.b = above.edge
        self.has_a = np.isfinite(self.a)
        self.has_b = np.isfinite(self.b)
        self.free = ~self.has_a & ~self.has_b
        self.all_free = bool(self.free.all())
        self.room_a = x - self.a
        self.room_b = self.b - x
        self.log_span = np.where(self.has_a & self.has_b, np.log(self.b - self.a), 0.0)
        self.limits = [self.to_u(end.limit) for end in self.ends]
        self.at_limits = [end.value + self.log_slope(end.limit) for end in self.ends]

    def to_u(self, t: Array) -> Array:
        def log_ratio(shift: Array, gap: Array, room: Array) -> Array:
            ratio = np.where(np.abs(shift) < room / 2, np.log1p(shift / room), np.log(gap) - np.log(room))
            return np.where(np.isfinite(room), ratio, 0.0)

        shift = t - self.x
        u = log_ratio(shift, t - self.a, self.room_a) - log_ratio(-shift, self.b - t, self.room_b)
        return np.where(self.free, shift, u)

    def to_t(self, u: Array) -> Array:
        if self.all_free:
            return self.x + u
        up = u > 0
        ahead = np.where(up, self.room_b, self.room_a)
        behind = np.where(up, self.room_a, self.room_b)
        shrink = np.exp(-np.abs(u))
        scale = 1 / (1 / ahead + shrink / behind)
        shift = -np.expm1(-np.abs(u)) * scale
        gap = shrink * scale * (1 + ahead / behind)
        t = np.where(gap < shift, np.where(up, self.b - gap, self.a + gap), self.x + np.copysign(shift, u))
        return np.where(self.free, self.x + u, t)

    def log_slope(self, t: Array) -> Array:
        """log dt/du."""
        if self.all_free:
            return np.zeros_like(t)
        below = np.where(self.has_a, t - self.a, 1.0)
        above = np.where(self.has_b, self.b - t, 1.0)
        return np.log(below) + np.log(above) - self.log_span

    def __call__(self, u: Array, active: Mask) -> Array:
        t = self.to_t(u)
        outside = (active & (u < self.limits[0]), active & (u > self.limits[1]))
        value = self.f(t, active & ~outside[0] & ~outside[1]) + self.log_slope(t)
        for beyond, end, limit, start in zip(outside, self.ends, self.limits, self.at_limits, strict=True):
            if beyond.any():
                fall = np.where(self.free, (end.decay + 1) * np.log(u / limit), end.decay * np.abs(u - limit))
                value = np.where(beyond, start - fall, value)
        return np.where(np.isfinite(value), value, -np.inf)

    def log_doubt(self, index: int) -> Array:
        """Log of the possible error in the mass extrapolated beyond one limit."""
        end = self.ends[index]
        mass = self.at_limits[index] + np.where(self.free, np.log(np.abs(self.limits[index])), 0.0)
        return np.where(np.isfinite(end.value), mass + np.log(end.doubt / end.decay**2), -np.inf)


def climb(
    g: Curve, a: Array, b: Array, c: Array, active: Mask, *, steps: int, gain: float
) -> tuple[Array, Array, Array]:
    """Place, height and width of a peak of g between a and c, by safeguarded parabolas from b.

    It ends when the bracket lies within the peak and a parabola promises less than `gain`.
    """
    ga = g(a, active)
    gb = g(b, active)
    gc = g(c, active)
    for k in range(steps + 1):
        left = b - a
        right = c - b
        fall_a = np.clip(gb - ga, 0, _LARGEST_FALL)
        fall_c = np.clip(gb - gc, 0, _LARGEST_FALL)
        curvature = 2 * (fall_a / left + fall_c / right) / (c - a)
        sd = curvature**-0.5
        vertex = fall_a / left / curvature - left / 2
        centred = ~(0.5 * (vertex / sd) ** 2 > gain)
        active = active & ~(centred & (np.maximum(fall_a, fall_c) < 1)) & (left > 0) & (right > 0)
        if k == steps or not active.any():
            break
        up = np.where(centred, fall_c > fall_a, vertex > 0)
        size = np.where(centred, 0.8 * sd, np.abs(vertex))
        if k % 3 == 2:  # Parabolas alone can creep along one side for ever.
            up = np.where(centred, up, right > left)
            size = np.where(centred, size, np.minimum(np.sqrt(left * right), 0.4 * np.maximum(left, right)))
        room = np.where(up, right, left)
        u = b + np.where(up, 1, -1) * np.fmin(np.fmax(size, _LEAST_MOVE * room), _MOST_MOVE * room)
        gu = g(u, active)
        better = active & (gu > gb)
        end = np.where(better, b, u)
        g_end = np.where(better, gb, gu)
        move_a = active & (up == better)
        move_c = active & (up != better)
        a = np.where(move_a, end, a)
        ga = np.where(move_a, g_end, ga)
        c = np.where(move_c, end, c)
        gc = np.where(move_c, g_end, gc)
        b = np.where(better, u, b)
        gb = np.where(better, gu, gb)
    return b, gb, np.fmin(sd, _WIDEST * (c - a))
