"""Slice sampling by shrinkage (Neal 2003), for many independent coordinates at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from graphmod.analysis.local_view import ElementClass, LocalView
from graphmod.analysis.state import State
from graphmod.kernels.base import STEP_LIMITS, Kernel, gain
from nodes.expressions.expr import Constant
from nodes.numerics.support import Unconstrained

_MOST_SHRINKS = 60
"""A shrink about halves the interval, so after this many little but rounding error is left."""
_WIDE_CHANCE = 0.04
"""The share of steps with a wide interval: few, since they refuse more proposals."""
_WIDENING = 8.0
"""How many times wider it is, at the cost of about three more shrinks."""
_THOROUGH_CHANCE = 0.15
"""The share of steps that wait for every entry, so that the slowest move too. It includes the wide ones."""
_ENTRIES_PER_STRAGGLER = 10
"""The other steps may leave one entry in this many where it was."""
_TARGET_REFUSALS = 1.3
"""Fewer refusals mean short moves, and more mean wasted evaluations."""
_MOST_COUNTED = 4.0
"""Further refusals are not counted, so that one unlucky step cannot collapse a width."""


def slice_step(
    rng: np.random.Generator,
    log_density: Callable[[np.ndarray], np.ndarray],
    u: np.ndarray,
    width: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """One update of each entry of `u`. Returns the new values and how many proposals each refused.

    Most calls stop once nine entries in ten have moved, leaving the rest where they were. That keeps the
    step reversible, since the reverse step refuses the same proposals, and halves its cost. Now and
    then the interval is much wider, which lets a chain cross a heavy tail.
    """
    style = rng.random()
    level = log_density(u) - rng.standard_exponential(u.shape)
    width = width * _WIDENING if style < _WIDE_CHANCE else width
    low = u - width * rng.random(u.shape)
    high = low + width
    stragglers = 0 if style < _THOROUGH_CHANCE else u.size // _ENTRIES_PER_STRAGGLER
    result = u
    pending = np.ones(u.shape, dtype=bool)
    refusals = np.zeros(u.shape)
    for _ in range(_MOST_SHRINKS):
        proposal = low + (high - low) * rng.random(u.shape)
        density = log_density(proposal)
        taken = pending & (density > level) & (density < np.inf)
        result = np.where(taken, proposal, result)
        pending ^= taken
        refusals += pending
        if np.count_nonzero(pending) <= stragglers:
            break
        left = proposal < u
        low = np.where(left, proposal, low)
        high = np.where(left, high, proposal)
    return result, refusals


def tuned_width(width: np.ndarray, refusals: np.ndarray, sweep: int, warmup: int) -> np.ndarray:
    """Move a width towards that at which about one proposal and a half are refused."""
    error = _TARGET_REFUSALS - np.minimum(refusals, _MOST_COUNTED)
    return np.clip(width * np.exp(gain(sweep, warmup) * error), *STEP_LIMITS)


class Slice(Kernel):
    """An adaptive slice step for each element, on its unconstrained scale. Whole numbers are jittered."""

    method = "adaptive slice"
    tunes_on_state = False

    def __init__(self, part: ElementClass) -> None:
        super().__init__([part.node])
        self.part = part
        self.width = self._refusals = np.full(1, 4.0)
        self._coordinates: Unconstrained | None = None

    @classmethod
    def match(cls, view: LocalView) -> list[Kernel] | None:
        return None if view.own.family.constrained else [cls(part) for part in view.independent_parts]

    def step(self, rng: np.random.Generator, state: State) -> None:
        state.put(self.part.node, self.part.elements, self.propose(rng, state))

    def propose(self, rng: np.random.Generator, state: State) -> np.ndarray:
        """The next values, without setting them."""
        part = self.part
        x = state.full(part.current)
        conditional = part.bind(state, part.log_conditional)
        if part.node.integer:
            lower, upper = (state[end] for end in part.bounds)

            def log_mass(u: np.ndarray) -> np.ndarray:
                whole = np.floor(u)
                return np.where((whole >= lower) & (whole <= upper), conditional(whole), -np.inf)

            u, self._refusals = slice_step(
                rng, log_mass, x + rng.random(x.shape), np.maximum(self.width, 2.0)
            )
            return np.floor(u)
        coordinates = self._unconstrained(state)

        def log_density(u: np.ndarray) -> np.ndarray:
            value, log_slope = coordinates.from_free(u)
            return np.where(coordinates.interior(value), conditional(value) + log_slope, -np.inf)

        start = coordinates.to_free(x)
        u, self._refusals = slice_step(rng, log_density, start, self.width)
        return np.where(u == start, x, coordinates.from_free(u)[0])

    def _unconstrained(self, state: State) -> Unconstrained:
        lower, upper = self.part.bounds
        if self._coordinates is None or not (isinstance(lower, Constant) and isinstance(upper, Constant)):
            self._coordinates = Unconstrained(state[lower], state[upper])
        return self._coordinates

    def tune(self, state: State, sweep: int, warmup: int) -> None:
        self.width = tuned_width(self.width, self._refusals, sweep, warmup)
