"""Weigh a whole row of candidate values in one evaluation, where that costs little more than one value."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from graphmod.analysis.blocks import total
from graphmod.analysis.local_view import ElementClass, LocalView
from graphmod.analysis.state import State
from graphmod.analysis.terms import VALUE, Term
from graphmod.kernels.base import STEP_LIMITS, Kernel, gain
from nodes.expressions import ops
from nodes.expressions.expr import Constant, Expr, Variable
from nodes.numerics.support import Unconstrained

POINTS = 8
"""The candidates in a lattice: enough to span a conditional, and few enough to cost about as much as one."""
_MOST_CHILDREN = 600
"""With more child elements, arithmetic outweighs Python's overhead, and each point has its full cost."""
_WIDE_CHANCE = 0.1
"""The share of steps whose points lie far apart, which lets a chain cross a heavy tail."""
_WIDENING = 4.0
"""How many times further apart they lie."""
_TARGET_JUMP = 0.9
"""In points. With a mean jump of about one, the spacing is near the sd of the conditional."""


def pick(rng: np.random.Generator, log_weights: np.ndarray, here: np.ndarray) -> np.ndarray:
    """For each row, a point drawn in proportion to its weight; `here` if that one has no finite weight."""
    scores = np.where(log_weights < np.inf, log_weights, -np.inf)
    scores = scores - np.log(rng.standard_exponential(scores.shape))
    return np.where(np.isfinite(scores[here, np.arange(len(here))]), scores.argmax(axis=0), here)


class Lattice(Kernel):
    """Evenly spaced points on the unconstrained scale, with the current value at a random place among them.

    Every point would have produced the same set with the same probability, so drawing one in proportion
    to its density is exact (Neal 2011, MCMC using ensembles of states).
    """

    method = "a draw from a lattice"
    tunes_on_state = False

    def __init__(self, part: ElementClass) -> None:
        super().__init__([part.node])
        self.coordinates = Unconstrained(part.bounds[0].range[0], part.bounds[1].range[0])
        self.trial = Variable(part.node.name, (POINTS,), *part.node.family.support.ends)
        self.spacing = self._jump = np.full(1, 0.5)
        pieces = [self._summed(part.prior, {VALUE: self._along(part.prior)})]
        closed, others = part.children
        pieces += [each.log_density(self.trial) for each in closed]
        for term, owner_sum in others:
            forms = {name: part.form(term, name) for name in term.using(part.node)}
            moved = {n: f.map(owner_sum.pick).at(self._along(owner_sum.term)) for n, f in forms.items() if f}
            pieces.append(self._summed(owner_sum.term, moved))
        self.log_density = total(pieces, POINTS)

    @staticmethod
    def suits(part: ElementClass) -> bool:
        """Whether this is a scalar within fixed bounds, whose children are closed, or few and of known form."""
        if part.node.shape or part.node.integer or not part.prior.family.sliceable:
            return False
        others = [term for term, _ in part.children[1]]
        fixed = all(isinstance(end, Constant) for end in part.bounds)
        known = all(
            term.family.sliceable and not term.family.event_ndim and part.form(term, name)
            for term in others
            for name in term.using(part.node)
        )
        return fixed and known and sum(part.owners[term].size for term in others) <= _MOST_CHILDREN

    @classmethod
    def match(cls, view: LocalView) -> list[Kernel] | None:
        closed = view.node.size == 1 and not view.own.family.event_ndim and not view.parts[0].children[1]
        return [cls(view.parts[0])] if closed and cls.suits(view.parts[0]) else None

    def _along(self, term: Term) -> Expr:
        return self.trial.reshape(POINTS, *[1] * len(term.shape))

    def _summed(self, term: Term, moved: dict[str, Expr]) -> Expr:
        widened = replace(term.with_inputs(moved.get), shape=(POINTS, *term.shape))
        return ops.reduce("sum", widened.log_kernel(self.trial).reshape(POINTS, -1), 1)

    def step(self, rng: np.random.Generator, state: State) -> None:
        # Each row has its own place: a shared one would push all chains the same way.
        node = self.nodes[0]
        here = rng.integers(POINTS, size=state.rows)
        spacing = self.spacing * rng.uniform(0.6, 1.4, state.rows)
        if rng.random() < _WIDE_CHANCE:
            spacing = spacing * _WIDENING
        u = self.coordinates.to_free(state[node]) + (np.arange(POINTS)[:, None] - here) * spacing
        values, log_slope = self.coordinates.from_free(u)
        state[self.trial] = values
        weights = np.where(self.coordinates.interior(values), state[self.log_density] + log_slope, -np.inf)
        chosen = pick(rng, weights, here)
        self._jump = np.abs(chosen - here)
        state[node] = np.where(self._jump, values[chosen, np.arange(state.rows)], state[node])

    def tune(self, state: State, sweep: int, warmup: int) -> None:
        change = 0.5 * gain(sweep, warmup) * (np.minimum(self._jump, 3) - _TARGET_JUMP)
        self.spacing = np.clip(self.spacing * np.exp(change), *STEP_LIMITS)
