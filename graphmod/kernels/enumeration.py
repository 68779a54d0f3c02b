"""Exact draws of a discrete node with few values, by trying them all."""

from __future__ import annotations

import numpy as np

from graphmod.analysis.local_view import ElementClass, LocalView
from graphmod.analysis.state import State
from graphmod.kernels.base import Kernel

_MOST_VALUES = 40
"""Each value costs one evaluation of the children, so beyond this a slice step is cheaper."""


class Enumeration(Kernel):
    method = "exact draw by enumeration"

    def __init__(self, part: ElementClass, values: np.ndarray) -> None:
        super().__init__([part.node])
        self.part = part
        self.values = values

    @classmethod
    def match(cls, view: LocalView) -> list[Kernel] | None:
        low = np.ceil(view.node.range[0].min())
        high = view.node.range[1].max()
        if not view.node.integer or view.own.family.constrained or high - low >= _MOST_VALUES:
            return None
        return [cls(part, np.arange(low, np.floor(high) + 1)) for part in view.independent_parts]

    def step(self, rng: np.random.Generator, state: State) -> None:
        """Keep the value with the largest log mass plus Gumbel noise."""
        part = self.part
        conditional = part.bind(state, part.log_conditional)
        lower, upper = (state[end] for end in part.bounds)
        chosen = state.full(part.current)
        best = np.full((part.count, state.rows), -np.inf)
        for value in self.values:
            score = conditional(np.full((part.count, 1), value)) - np.log(
                rng.standard_exponential(best.shape)
            )
            better = (score > best) & (value >= lower) & (value <= upper)
            chosen = np.where(better, value, chosen)
            best = np.where(better, score, best)
        state.put(part.node, part.elements, chosen)
