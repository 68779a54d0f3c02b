"""Refit a model to many data sets at once, one chain to each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from critique.shared import refits
from graphmod import Model
from graphmod.analysis.state import State
from graphmod.runtime.memory import require_memory
from graphmod.sampling.gibbs import Gibbs
from nodes import Expr, Node
from nodes.expressions.expr import Setting

MAX_RHAT = 1.1
"""A replicate has not converged if, for some element, its chain's two halves give an R-hat above this."""
_KEPT_VALUES = 3e7


@dataclass(frozen=True)
class Quantity:
    """`function(state, rng)` gives `size` values for each row."""

    size: int
    function: Callable[[State, np.random.Generator], np.ndarray]

    @classmethod
    def of(cls, expr: Expr) -> Quantity:
        def function(state: State, rng: np.random.Generator) -> np.ndarray:
            state.draw_replicates(rng, expr)
            return state[expr]

        return cls(expr.size, function)

    def __call__(self, state: State, rng: np.random.Generator) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.reshape(self.function(state, rng), (self.size, -1))


def batches(model: Model, count: int, quantities: Sequence[Quantity], draws: int) -> list[np.ndarray]:
    """Batches of replicates small enough that their draws of the quantities fit in 240 MB."""
    size = sum(each.size for each in quantities)
    require_memory(20 * count * size, f"The summaries of {count:,} replicates", "Ask for fewer.")
    require_memory(2 * draws * size, f"{draws:,} draws of one refit", "Lower draws.")
    return refits.chunks(count, model, most=int(_KEPT_VALUES / (draws * size)))


def refit(
    model: Model,
    truth: State,
    quantities: Sequence[Quantity],
    draws: int,
    warmup: int,
    rng: np.random.Generator,
) -> tuple[list[np.ndarray], np.ndarray]:
    """Posterior draws `(draws, size, rows)` of each quantity for the data in `truth`, and which rows converged.

    Each chain starts at the values that made its data, which are an exact draw from its posterior.
    """
    values = truth.variables()
    data = {
        v: x
        for v, x in values.items()
        if isinstance(v, Setting) or (isinstance(v, Node) and v.observed is not None)
    }
    gibbs = Gibbs(model, truth.rows, rng, data=data, init={node: truth[node] for node in model.unknown})
    gibbs.warm_up(warmup)
    kept = [np.empty((draws, quantity.size, truth.rows)) for quantity in quantities]
    halves = _Halves(list(gibbs.joint.free), gibbs.state)
    for i, state in enumerate(gibbs.sweeps(draws)):
        gibbs.joint.impute(rng, state)
        for store, quantity in zip(kept, quantities, strict=True):
            store[i] = quantity(state, rng)
        if i % max(1, draws // 250) == 0:
            halves.add(state, i >= draws // 2)
    return kept, halves.agree()


class _Halves:
    """Running moments of every sampled element over each half of a chain."""

    def __init__(self, nodes: list[Node], state: State) -> None:
        self.nodes = [node for node in nodes if not node.integer]
        self.origin = self._read(state)
        self.counts, self.sums, self.squares = np.zeros((2, 1, 1)), *np.zeros((2, 2, *self.origin.shape))

    def _read(self, state: State) -> np.ndarray:
        with np.errstate(all="ignore"):
            parts = [np.log(state.full(n)) if n.range[0].min() >= 0 else state.full(n) for n in self.nodes]
        return np.vstack([np.zeros(state.rows), *(part.reshape(-1, state.rows) for part in parts)])

    def add(self, state: State, second: bool) -> None:
        gap = self._read(state) - self.origin
        self.counts[int(second)] += 1
        self.sums[int(second)] += gap
        self.squares[int(second)] += gap * gap

    def agree(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            means = self.sums / self.counts
            within = (self.squares / self.counts - means**2).mean(axis=0)
            moved = self.squares.sum(axis=0) > 0
            stuck = ~moved & moved.any(axis=1, keepdims=True)
            return (~stuck & (means.var(axis=0, ddof=1) <= (MAX_RHAT**2 - 1) * within)).all(axis=0)
