"""Measure, during warm-up, whether an auxiliary kernel is needed in every sweep."""

from __future__ import annotations

import numpy as np

from graphmod.kernels.base import Kernel
from graphmod.state import State
from nodes.node import Node

_WORTHWHILE = 0.2
"""It is not needed if it makes less than this share of the squared movement."""
_MOBILE = 0.35
"""Nor if, without it, one minus the lag-one autocorrelation would still be above this."""


class Movement:
    """Squared jumps of each element, kernel by kernel, and its variance. Positive nodes are taken in logs."""

    def __init__(self) -> None:
        self._by_kernel: dict[tuple[Kernel, Node], np.ndarray] = {}
        self._by_main: dict[Node, np.ndarray] = {}
        self._visits: dict[Node, list[np.ndarray]] = {}
        self._positive: dict[Node, bool] = {}

    def _read(self, state: State, node: Node) -> np.ndarray:
        if node not in self._positive:
            self._positive[node] = bool(node.range[0].min() >= 0) and not node.whole
        return np.log(state.full(node)) if self._positive[node] else state.full(node)

    def step(self, kernel: Kernel, rng: np.random.Generator, state: State) -> None:
        before = [self._read(state, node) for node in kernel.nodes]
        kernel.step(rng, state)
        for node, old in zip(kernel.nodes, before, strict=True):
            jump = (self._read(state, node) - old) ** 2
            if kernel.auxiliary:
                self._by_kernel[kernel, node] = self._by_kernel.get((kernel, node), 0.0) + jump
                self._visits.setdefault(node, [])
            else:
                self._by_main[node] = self._by_main.get(node, 0.0) + jump

    def visit(self, state: State) -> None:
        """Note where a sweep has ended."""
        for node, visits in self._visits.items():
            visits.append(self._read(state, node))

    def needs(self, kernel: Kernel) -> bool:
        """Whether, on average over rows, some element gains from the kernel and would be slow without it."""
        for node in kernel.nodes:
            own, main, visits = (
                self._by_kernel[kernel, node],
                self._by_main.get(node, 0.0),
                self._visits[node],
            )
            share = np.nan_to_num(own / (own + main)).mean(axis=-1)
            mobility = np.minimum(
                np.nan_to_num(main / (2 * len(visits) * np.var(visits, axis=0, ddof=1))), 1.0
            )
            if ((share >= _WORTHWHILE) & (mobility.mean(axis=-1) < _MOBILE)).any():
                return True
        return False
