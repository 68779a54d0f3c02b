"""Sets of allowed values, and maps from an interval onto the real line."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from nodes.numerics.backend import NUMPY, Array, Backend


@dataclass(frozen=True)
class Support:
    """An interval of reals or of whole numbers. `closed` says whether finite ends belong to it."""

    description: str
    lower: float = -np.inf
    upper: float = np.inf
    closed: bool = False
    discrete: bool = False

    @property
    def ends(self) -> tuple[float, float]:
        """The interval's ends. The largest float, which only keeps infinity out, counts as no end."""
        return self.lower, np.inf if self.upper >= np.finfo(float).max else self.upper

    def contains(self, xp: Backend, x: Array) -> Array:
        inside = (x >= self.lower) & (x <= self.upper) if self.closed else (x > self.lower) & (x < self.upper)
        return inside & xp.isfinite(x) & (x == xp.floor(x)) if self.discrete else inside

    def holds(self, other: "Support") -> bool:
        """Whether it has every value of `other`, which is also discrete or also continuous."""
        ends = np.array([end for end in other.ends if other.closed and np.isfinite(end)])
        within = self.ends[0] <= other.ends[0] and other.ends[1] <= self.ends[1]
        return within and bool(self.contains(NUMPY, ends).all())


@dataclass(frozen=True)
class _Union(Support):
    parts: tuple[Support, ...] = ()

    def contains(self, xp: Backend, x: Array) -> Array:
        return reduce(operator.or_, (part.contains(xp, x) for part in self.parts))

    def holds(self, other: Support) -> bool:
        return any(part.holds(other) for part in self.parts)


def union_of(parts: Sequence[Support]) -> Support:
    """The values that any of the `parts` has. They are all discrete or all continuous."""
    for part in parts:
        if all(map(part.holds, parts)):
            return part
    description = " or ".join(dict.fromkeys(part.description for part in parts))
    lower = min(part.lower for part in parts)
    upper = max(part.upper for part in parts)
    closed = all(part.closed for part in parts)
    return _Union(description, lower, upper, closed, parts[0].discrete, tuple(parts))


REAL = Support("a finite number")
EXTENDED = Support("a number", closed=True)
POSITIVE = Support("positive", 0.0)
NON_NEGATIVE = Support("zero or positive", 0.0, float(np.finfo(float).max), closed=True)
OPEN_UNIT = Support("strictly between 0 and 1", 0.0, 1.0)
UNIT = Support("between 0 and 1", 0.0, 1.0, closed=True)
COUNT = Support("a whole number, zero or more", 0.0, closed=True, discrete=True)
BINARY = Support("0 or 1", 0.0, 1.0, closed=True, discrete=True)


class Unconstrained:
    """Identity, log or logit coordinates for an interval, by which of its ends are finite.

    `below` and `above` are boolean arrays that mark the finite ends. They default to what the bounds
    show, and must be given when the bounds are traced.
    """

    def __init__(
        self, lower: Array, upper: Array, xp: Backend = NUMPY, below: Array = None, above: Array = None
    ) -> None:
        below = np.isfinite(lower) if below is None else np.asarray(below)
        above = np.isfinite(upper) if above is None else np.asarray(above)
        self.xp = xp
        self._ends = (lower, upper)
        self.lower = xp.where(below, lower, 0.0)
        self.upper = xp.where(above, upper, 0.0)
        self._kinds = below + 2 * above
        self._present = [kind for kind in range(4) if (self._kinds == kind).any()]

    def interior(self, x: Array) -> Array:
        """Whether `x` is strictly inside, which rounding can undo for a coordinate far out."""
        return (x > self._ends[0]) & (x < self._ends[1])

    def to_free(self, x: Array) -> Array:
        """The coordinate of `x`."""
        log = self.xp.log
        maps = (
            lambda: x,
            lambda: log(x - self.lower),
            lambda: -log(self.upper - x),
            lambda: log(x - self.lower) - log(self.upper - x),
        )
        return self._merge([maps[kind]() for kind in self._present])

    def from_free(self, u: Array) -> tuple[Array, Array]:
        """The value at coordinate `u`, and the log of its derivative."""
        pairs = [self._from_free(kind, u) for kind in self._present]
        if len(pairs) == 1:
            return pairs[0]
        return self._merge([x for x, _ in pairs]), self._merge([slope for _, slope in pairs])

    def _from_free(self, kind: int, u: Array) -> tuple[Array, Array]:
        xp = self.xp
        if kind == 0:
            return u, 0.0
        if kind == 1:
            return self.lower + xp.exp(u), u
        if kind == 2:
            return self.upper - xp.exp(-u), -u
        width = self.upper - self.lower
        return self.lower + width * xp.expit(u), xp.log(width) + u - 2 * xp.softplus(u)

    def _merge(self, options: list[Array]) -> Array:
        merged = options[0]
        for kind, option in zip(self._present[1:], options[1:], strict=True):
            merged = self.xp.where(self._kinds == kind, option, merged)
        return merged
