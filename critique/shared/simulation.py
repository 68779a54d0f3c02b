"""Data sets drawn from the prior, where the prior allows it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from graphmod.analysis.state import State
from graphmod.structure.graph import Graph
from nodes import Node


def simulate(model: Graph, rng: np.random.Generator, rows: int, held: Mapping[Node, np.ndarray]) -> State:
    """Parameters and data from the prior, with the `held` nodes given, censored and rounded as the data were."""
    state = model.prior_state(rng, rows, held)
    for node in model.stochastic:
        if node.intervals is not None and node not in held:
            with np.errstate(all="ignore"):
                state[node], settings = node.intervals.recorded(state[node])
            for setting, values in settings.items():
                state[setting] = values
    return state
