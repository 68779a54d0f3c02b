"""What every kernel is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from graphmod.analysis.state import State
from nodes.node import Node

_FULL_GAIN = 0.7
"""Large enough to change a step size by orders of magnitude within tens of sweeps."""
_SETTLING = 0.3
"""The share of the warm-up for which the gain stays full."""
_LAST_GAIN = 0.02
"""Small enough that the final tuning holds little noise."""
STEP_LIMITS = (1e-150, 1e150)
"""Tuned widths stay within these, so that their squares neither overflow nor vanish."""
MOST_HALVINGS = 40
"""A Newton step that gains nothing at 2 ** -40 of its length is given up."""


class Kernel:
    """A transition that leaves the posterior of every row unchanged."""

    method = ""
    auxiliary = False
    """An auxiliary kernel only speeds mixing, so a run may use it less often where it gains little."""
    tunes_on_state = True
    """Whether `tune`, if there is one, reads or moves the state. If not, it needs no change of coordinates."""

    def __init__(self, nodes: Sequence[Node]) -> None:
        self.nodes = list(dict.fromkeys(nodes))

    @property
    def description(self) -> str:
        return f"{', '.join(node.name for node in self.nodes)}: {self.method}"

    def step(self, rng: np.random.Generator, state: State) -> None:
        """Move `state` in place."""
        raise NotImplementedError

    def tune(self, state: State, sweep: int, warmup: int) -> None:
        """Adapt after step number `sweep` of `warmup`. It is never called after the warm-up."""

    def improper(self) -> dict[Node, np.ndarray]:
        """For nodes whose full conditional was found not to be integrable: where, as `(size, rows)` masks."""
        return {}


def gain(sweep: int, warmup: int) -> float:
    """The weight of one adaptation step: large while a chain finds its place, then dying away."""
    if sweep < _SETTLING * warmup:
        return _FULL_GAIN
    return _FULL_GAIN * (1.0 - sweep / warmup) ** 2 + _LAST_GAIN


def accept(rng: np.random.Generator, log_ratio: np.ndarray) -> np.ndarray:
    """The Metropolis decision. NaN rejects."""
    return log_ratio > -rng.standard_exponential(log_ratio.shape)
