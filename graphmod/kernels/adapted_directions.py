"""A joint move for correlated parameters with any density: slice steps along tuned directions."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from graphmod.analysis.blocks import Block
from graphmod.analysis.local_view import LocalView
from graphmod.analysis.state import State
from graphmod.kernels.base import Kernel
from graphmod.kernels.slice import slice_step, tuned_width
from nodes.expressions import ops
from nodes.expressions.expr import Constant
from nodes.numerics.support import Unconstrained

LogDensity = Callable[[np.ndarray], np.ndarray]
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
_ROUGH_CURVATURE = 1e3
"""Above this a difference spans many sds, and says little about correlations."""
_LEAST_CURVATURE = 0.04
"""One measurement lengthens a direction at most fivefold."""
_MOST_CURVATURE = 1e4
"""And shortens it at most a hundredfold."""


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
        self.directions = np.eye(p)[:, :, None, None]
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
            along = partial(_along, partial(self._log_density, state), u, direction)
            distance, self._refusals[i] = slice_step(rng, along, np.zeros(x.shape[1:]), self.widths[i])
            u = u + distance * direction
        self.block.put(state, np.where(u == start, x, self.coordinates.from_free(u)[0]))

    def tune(self, state: State, sweep: int, warmup: int) -> None:
        self.widths = [
            tuned_width(w, r, sweep, warmup) for w, r in zip(self.widths, self._refusals, strict=True)
        ]
        due = sweep < _EARLY_SWEEPS or sweep % max(4, warmup // 30) == 0
        if due and sweep < _MEASURED_SHARE * warmup:
            x = state.full(self.block.current)
            curvature = self._curvature(partial(self._log_density, state), self.coordinates.to_free(x))
            self.block.put(state, x)
            self._whiten(curvature, damping=1.0 if sweep < _UNDAMPED_SHARE * warmup else _DAMPING)

    def _curvature(self, log_density: LogDensity, u: np.ndarray) -> np.ndarray:
        """Negated second differences along the directions, with the matrix axes last."""
        stride = 0.5
        p = len(u)
        centre = log_density(u)

        def bend(direction: np.ndarray) -> np.ndarray:
            ends = log_density(u + stride * direction) + log_density(u - stride * direction)
            return (2 * centre - ends) / stride**2

        matrix = np.empty((*centre.shape, p, p))
        for i, first in enumerate(self.directions):
            matrix[..., i, i] = bend(first)
            for j, second in enumerate(self.directions[:i]):
                matrix[..., i, j] = matrix[..., j, i] = (bend(first + second) - bend(first - second)) / 4
        return matrix

    def _whiten(self, curvature: np.ndarray, damping: float) -> None:
        """Rescale the directions. Where the differences are too coarse to trust, only shorten them."""
        p = curvature.shape[-1]
        diagonal = np.nan_to_num(np.abs(np.diagonal(curvature, axis1=-2, axis2=-1)), nan=_MOST_CURVATURE)
        steep = diagonal.max(axis=-1) > _ROUGH_CURVATURE
        rough = steep | ~np.isfinite(curvature).all(axis=(-2, -1))
        # If no direction is to blame for a failed difference, all are halved.
        shortened = np.clip(diagonal, np.where(steep[..., None], 1.0, 4.0), _MOST_CURVATURE)
        values, vectors = np.linalg.eigh(
            np.where(rough[..., None, None], shortened[..., None] * np.eye(p), curvature)
        )
        scales = np.clip(np.abs(values), _LEAST_CURVATURE, _MOST_CURVATURE) ** (-damping / 2)
        change = (vectors * scales[..., None, :]) @ vectors.swapaxes(-1, -2)
        self.directions = np.einsum(
            "gbij,jkgb->ikgb", change, np.broadcast_to(self.directions, (p, p, *change.shape[:2]))
        )
        if damping == 1.0:
            self.widths = [np.full(1, _FIRST_WIDTH)] * p


def _along(log_density: LogDensity, u: np.ndarray, direction: np.ndarray, distance: np.ndarray) -> np.ndarray:
    return log_density(u + distance * direction)
