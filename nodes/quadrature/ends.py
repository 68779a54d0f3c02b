"""Find how a density ends on one side of x: fading out, at an edge, in a power tail, or not at all."""

from dataclasses import dataclass

import numpy as np

from nodes.quadrature.integral import Array, Density, Mask

_FADED = 30.0
"""The fall in log(density × distance), to 1e-13 of its peak, after which the rest is ignored."""
_VANISHED = 120.0
"""The same, measured from x alone, before any mass has been seen."""
_LEAST_DECAY = 1e-4
"""A slower decay cannot be told from none, and so counts as divergence."""
_MOST_DOUBT = 0.01
"""Doubt raises that limit by no more than this, so that a clear decay never counts as divergence."""
_HORIZON = 1e10
"""The least distance at which a tail is trusted to have become a power."""
_HORIZON_FACTOR = 1e4
"""For a large x or step, that distance is this many times as large."""
_BEYOND_HORIZON = 1e12
"""The walk ends this many horizons out, even if the decay has not settled."""
_MAX_STRIDES = 60
"""Bounds the walk. Strides that grow at least eightfold cross 54 orders of magnitude within it."""
_FASTEST_GROWTH = 1e4
"""A stride is at most this many times the last, so that the decay is measured at several scales."""
_LEVEL = 0.1
"""A log density and its decay that change by less than this over a stride are a plateau."""
_SETTLED_DECAY = 1e-6
"""Two estimates of the decay that agree this well show a pure power."""
_NEAR_ZERO = 1e-30
"""An edge at zero is approached no nearer than this, where a few powers of the distance still do not underflow."""
_FLOAT_BITS = 64
"""Halving the count of floats between two points ends within this many steps."""
_EDGE_GAP = 1e-7
"""The share of the way back to x at which a power is fitted, where rounding allows: near enough to be pure."""
_LEAST_GAP = 1e-305
"""Keeps that gap above the subnormal numbers."""
_EXPIT_SATURATES = 30
"""Only past this does expit come near to rounding to 1."""
_FLAT = 1e-6
"""A log density that changes by less than this on the last tenth of the way to an edge is a plateau."""
_EXP_FAILS = (690, 760)
"""The range that holds the arguments at which exp overflows (710) and underflows (-745)."""


@dataclass(frozen=True)
class End:
    """One side of a density. It is evaluated up to `limit` and continued as a power law from there."""

    edge: Array  # End of the support; may be infinite.
    bracket: Array  # A point beyond the bulk of the mass.
    limit: Array
    value: Array  # Log density at the limit; -inf if it has faded.
    decay: Array  # Fall in log(density × distance) per unit of log distance.
    doubt: Array  # Disagreement between two estimates of the decay.
    diverges: Mask


def find_end(f: Density, x: Array, at_x: Array, side: int, step: Array, active: Mask) -> End:
    """Survey the side below (-1) or above (+1) x."""
    bound = f.upper if side > 0 else f.lower
    bounded = active & np.isfinite(bound)
    walk = _Walk(f, x, at_x, side)
    walk.expand(step, active & ~bounded)

    edge = bound
    limit, value, decay, doubt = _power_at_edge(f, x, edge, side, bounded)
    blocked = bounded & ~np.isfinite(value)
    walk.outer = np.where(blocked, limit, walk.outer)
    hidden = active & np.isfinite(walk.outer)
    overflow = np.zeros_like(active)
    if hidden.any():
        edge = np.where(hidden, walk.bisect(hidden), edge)
        sharp = hidden & ~walk.faded
        again = _power_at_edge(f, x, edge, side, sharp)
        limit, value, decay, doubt = np.where(sharp, again, (limit, value, decay, doubt))
        overflow = _is_overflow(f, x, edge, value, sharp & ~bounded)

    at_edge = (bounded | hidden) & ~walk.faded
    limit = np.where(at_edge, limit, walk.inner)
    value = np.where(at_edge, value, walk.value)
    decay = np.where(at_edge, decay, walk.decay)
    doubt = np.where(at_edge, doubt, walk.doubt)
    faded = walk.faded | ~np.isfinite(value) | (at_edge & (value + np.log(np.abs(edge - x)) < walk.floor))
    diverges = active & (overflow | (~faded & (decay < _LEAST_DECAY + np.minimum(2 * doubt, _MOST_DOUBT))))
    return End(
        edge=edge,
        bracket=np.where(np.isfinite(walk.bracket), walk.bracket, limit),
        limit=limit,
        value=np.where(faded, -np.inf, value),
        decay=np.where(faded, 1.0, decay),
        doubt=np.where(faded, 0.0, doubt),
        diverges=diverges,
    )


class _Walk:
    """The furthest point known to be finite (`inner`) and the nearest known not to be (`outer`)."""

    def __init__(self, f: Density, x: Array, at_x: Array, side: int) -> None:
        self.f = f
        self.x = x
        self.at_x = at_x
        self.side = side
        self.inner = x
        self.value = at_x
        self.floor = at_x + np.log(np.where(x == 0, 1.0, np.abs(x))) - _VANISHED
        self.outer = self.bracket = self.decay = self.doubt = np.full(x.shape, np.nan)
        self.mass = self.top = np.full(x.shape, -np.inf)
        self.faded = np.zeros(x.shape, dtype=bool)

    def visit(self, t: Array, active: Mask) -> Mask:
        value = self.f(t, active)
        finite = np.isfinite(value)
        mass = value + np.log(np.abs(t - self.x))
        self.outer = np.where(active & ~finite, t, self.outer)
        self.inner = np.where(finite, t, self.inner)
        self.value = np.where(finite, value, self.value)
        self.mass = np.where(finite, mass, self.mass)
        self.bracket = np.where(finite & (mass >= self.top), np.nan, self.bracket)
        past = finite & (mass < self.top - 1) & (value < self.at_x) & np.isnan(self.bracket)
        self.bracket = np.where(past, t, self.bracket)
        self.top = np.maximum(self.top, self.mass)
        low = (mass < np.maximum(self.floor, self.top - _FADED)) & (value < self.at_x)
        self.faded = np.where(finite, low, self.faded)
        return finite

    def expand(self, step: Array, active: Mask) -> None:
        """Take ever longer strides. A plateau is given up early, before rounding error can bend it."""
        horizon = np.maximum(_HORIZON, _HORIZON_FACTOR * np.maximum(np.abs(self.x), step))
        for k in range(_MAX_STRIDES):
            if not active.any():
                break
            value = self.value
            mass = self.mass
            decay = self.decay
            before = np.abs(self.inner - self.x)
            active = self.visit(self.x + self.side * step, active)
            self.decay = np.where(active, (mass - self.mass) / np.log(step / before), decay)
            self.doubt = np.where(active, np.abs(self.decay - decay), self.doubt)
            level = (np.abs(self.value - value) < _LEVEL) & (self.doubt < _LEVEL) & (step >= horizon / 100)
            settled = (self.doubt < _SETTLED_DECAY) & (self.decay > -1) & (step >= horizon)
            active = active & ~self.faded & ~level & ~settled & (step < _BEYOND_HORIZON * horizon)
            stride = step * min(8.0 * 4.0**k, _FASTEST_GROWTH)
            step = np.where(step < horizon / 100, np.clip(horizon / 100, 8 * step, stride), stride)

    def bisect(self, active: Mask) -> Array:
        """Close in on an edge, trying zero first, then halving the count of floats in between."""
        tiny = _NEAR_ZERO * np.minimum(np.where(self.x == 0, 1.0, np.abs(self.x)), 1.0)
        for t in (-self.side * tiny, self.side * tiny):
            self.visit(t, active & (self.side * (t - self.inner) > 0) & (self.side * (self.outer - t) > 0))
        zero = active & (np.abs(self.inner) <= tiny) & (np.abs(self.outer) <= tiny)
        self.faded = self.faded & ~zero
        active = active & ~zero
        for _ in range(_FLOAT_BITS):
            a = np.abs(self.inner).view(np.int64)
            b = np.abs(self.outer).view(np.int64)
            active = active & ~self.faded & (np.abs(a - b) > 1)
            if not active.any():
                break
            self.visit(np.copysign((a + (b - a) // 2).view(np.float64), self.outer), active)
        return np.where(zero, 0.0, self.outer)


def _power_at_edge(
    f: Density, x: Array, edge: Array, side: int, active: Mask
) -> tuple[Array, Array, Array, Array]:
    """Limit, value, decay and doubt, from three points as near the edge as rounding allows."""
    room = np.abs(edge - x)
    ulp = np.spacing(np.abs(edge))
    gap = np.maximum(np.clip(_EDGE_GAP * room, 2**6 * ulp, 2**16 * ulp), _NEAR_ZERO * np.minimum(room, 1.0))
    gap = np.minimum(np.maximum(gap, _LEAST_GAP), (f.upper - f.lower) / 128)
    points = [edge - side * gap * factor for factor in (1, 8, 64)]
    values = [f(t, active) for t in points]
    logs = [np.log(np.abs(edge - t)) for t in points]
    near, far = (1 + (values[i + 1] - values[i]) / (logs[i + 1] - logs[i]) for i in (0, 1))
    return points[0], values[0], near, np.abs(near - far)


def _is_overflow(f: Density, x: Array, edge: Array, value: Array, active: Mask) -> Mask:
    """Whether an edge is only a plateau cut short where exp overflows or expit rounds to 1."""
    active = active & (np.abs(edge) > _EXPIT_SATURATES)
    level = active & (np.abs(f(edge - 0.1 * (edge - x), active) - value) < _FLAT)
    exp_range = (np.abs(edge) > _EXP_FAILS[0]) & (np.abs(edge) < _EXP_FAILS[1]) & (edge != np.round(edge, 6))
    return level & (exp_range | np.isnan(f.raw(edge, level)))
