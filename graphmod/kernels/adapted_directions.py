"""A joint move for correlated parameters with any density: slice steps along tuned directions."""

from __future__ import annotations

from functools import partial

import numpy as np

from graphmod.analysis.blocks import Block
from graphmod.analysis.local_view import LocalView
from graphmod.analysis.state import State
from graphmod.kernels.base import Kernel
from graphmod.kernels.directions import along, axes, curvature, whitened
from graphmod.kernels.slice import slice_step, tuned_width
from nodes.expressions import ops
from nodes.expressions.expr import Constant
from nodes.numerics.support import Unconstrained

MOST_ADAPTED = 30
"""The largest block whose curvature is found by differences, at an evaluation or more for each pair."""
_FIRST_WIDTH = 5.0
"""Along a whitened direction the sd is about one, so this spans most slices."""
_EARLY_SWEEPS = 12
"""The curvature is measured in each of these, while it changes fast, and then only now and then."""
_UNDAMPED_SHARE = 0.4
"""For this share of the warm-up each measurement replaces the last. Later ones are averaged."""
_DAMPING = 0.35
"""The weight of a later measurement."""
_MEASURED_SHARE = 0.7
"""After this share of the warm-up the directions stay, so that the widths can settle."""


def is_blockable(view: LocalView) -> bool:
    """Whether the node is continuous, with independent elements inside fixed bounds."""
    own = view.own
    fixed = all(isinstance(own.params[name], Constant) for name in own.family.bound_parameters)
    return fixed and not view.node.integer and not own.family.event_ndim and bool(view.children)


class AdaptiveBlock(Kernel):
    """The directions whiten the block's curvature, measured by differences on the unconstrained scale.

    They come from each row's own density, not from its history, so a short warm-up is enough and rows may
    have different data. Measuring in the current directions and repeating copes with any scaling.
    """

    method = "slice steps along adapted directions"
    auxiliary = True

    def __init__(self, block: Block) -> None:
        super().__init__(block.nodes)
        self.block = block
        lower, upper = (ops.stack([slot.bounds[side] for slot in block.slots]).range[side] for side in (0, 1))
        self.coordinates = Unconstrained(lower, upper)
        p = len(block.slots)
        self.directions = axes(p)
        """`directions[i]` is a vector of shape `(p, groups, rows)`."""
        self.widths = [np.full(1, _FIRST_WIDTH)] * p
        self._refusals = [np.zeros(1)] * p

    def _log_density(self, state: State, u: np.ndarray) -> np.ndarray:
        x, log_slope = self.coordinates.from_free(u)
        self.block.put(state, x)
        extra = np.where(self.coordinates.interior(x), log_slope, -np.inf).sum(axis=0)
        return state.full(self.block.log_density) + extra

    def step(self, rng: np.random.Generator, state: State) -> None:
        x = state.full(self.block.current)
        u = start = self.coordinates.to_free(x)
        for i, direction in enumerate(self.directions):
            line = partial(along, partial(self._log_density, state), u, direction)
            distance, self._refusals[i] = slice_step(rng, line, np.zeros(x.shape[1:]), self.widths[i])
            u = u + distance * direction
        self.block.put(state, np.where(u == start, x, self.coordinates.from_free(u)[0]))

    def tune(self, state: State, sweep: int, warmup: int) -> None:
        self.widths = [
            tuned_width(w, r, sweep, warmup) for w, r in zip(self.widths, self._refusals, strict=True)
        ]
        due = sweep < _EARLY_SWEEPS or sweep % max(4, warmup // 30) == 0
        if due and sweep < _MEASURED_SHARE * warmup:
            x = state.full(self.block.current)
            bends = curvature(partial(self._log_density, state), self.coordinates.to_free(x), self.directions)
            self.block.put(state, x)
            is_early = sweep < _UNDAMPED_SHARE * warmup
            self.directions = whitened(self.directions, bends, 1.0 if is_early else _DAMPING)
            if is_early:
                self.widths = [np.full(1, _FIRST_WIDTH)] * len(self.widths)
