"""Data sets drawn from the prior, where the prior allows it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from graphmod.analysis.state import State
from graphmod.structure.graph import Graph
from nodes import Node


def simulate(model: Graph, rng: np.random.Generator, rows: int, held: Mapping[Node, np.ndarray]) -> State:
    """Parameters and data from the prior, with the `held` nodes given, censored as the real data were."""
    state = model.prior_state(rng, rows, held)
    for node in model.stochastic:
        if node.censoring is not None and node not in held:
            low, high = _censoring_limits(node)
            state[node.sides] = 1.0 * (state[node] >= high) - (state[node] <= low)
            state[node] = np.clip(state[node], low, high)
    return state


def _censoring_limits(node: Node) -> list[np.ndarray]:
    """A censored value keeps its limit. The others share it if all limits on that side are one number."""
    assert node.observed is not None
    limits = []
    for side in (-1, 1):
        own = node.censoring == side
        shared = np.unique(node.observed[own])
        common = len(shared) == 1 and not (side * (node.observed - shared[0]) > 0).any()
        limits.append(np.where(own, node.observed, shared[0] if common else side * np.inf)[..., None])
    return limits
