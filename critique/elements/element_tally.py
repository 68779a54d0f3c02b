"""Each element's median π and two-sided p_min, gathered without holding draws × elements."""

from __future__ import annotations

import numpy as np
from scipy import special

from critique.elements.uniforms import Sample, Uniforms
from critique.shared.p_values import smallest_bound
from graphmod.runtime.memory import CHUNK_VALUES

_REACH = 12.0
"""Cells cover normal scores up to this, a tail probability of 2e-33."""
_BEND = 4.0
"""Cells are even in asinh(z / `_BEND`), and so finest where verdicts are decided."""
_CELLS = 2_000_000
"""The cells of all elements together, which take a few megabytes."""


class ElementTally:
    """A histogram of each element's normal scores: finer for small plates, 400 cells for the largest.

    A score is rounded towards 0, though never past the element's smallest, so p_min is never understated.
    """

    def __init__(self, uniforms: Uniforms, draws: int, cells: int = _CELLS) -> None:
        self.uniforms = uniforms
        self.draws = draws
        count = uniforms.count
        self.half = int(np.clip(cells // (2 * count), 200, 4000))
        self.step = np.arcsinh(_REACH / _BEND) / self.half
        self.counts = np.zeros((count, 2 * self.half), dtype=np.min_scalar_type(draws))
        self.low = np.full(count, np.inf)
        self.high = np.full(count, -np.inf)

    def add(self, sample: Sample) -> None:
        z = sample.z
        self.low = np.minimum(self.low, z.min(axis=1))
        self.high = np.maximum(self.high, z.max(axis=1))
        cell = np.clip((np.arcsinh(z / _BEND) / self.step + self.half).astype(int), 0, 2 * self.half - 1)
        cell += 2 * self.half * np.arange(len(z))[:, None]
        np.add.at(self.counts.reshape(-1), cell.ravel(), self.counts.dtype.type(1))

    def summary(self, trim: float) -> tuple[np.ndarray, np.ndarray]:
        """log p_min and the median normal score in the node's shape; NaN where an element has no uniform."""
        node = self.uniforms.term.node
        rows = max(1, CHUNK_VALUES // self.half)
        found = np.full((2, node.size), np.nan)
        for first in range(0, self.uniforms.count, rows):
            part = slice(first, first + rows)
            found[:, self.uniforms.kept[part]] = self._log_p_min(part, trim), self._median(part)
        return found[0].reshape(node.shape), found[1].reshape(node.shape)

    def _score(self, position: np.ndarray) -> np.ndarray:
        return _BEND * np.sinh((position - self.half) * self.step)

    def _log_p_min(self, part: slice, trim: float) -> np.ndarray:
        counts = self.counts[part]
        half = self.half
        ranks = np.cumsum(counts[:, :half] + counts[:, : half - 1 : -1], axis=1, dtype=int)
        nearest = np.maximum(np.maximum(self.low[part], -self.high[part]), 0.0)
        scores = np.minimum(self._score(np.arange(1, half + 1)), -nearest[:, None])
        tails = np.log(2) + special.log_ndtr(scores)
        return smallest_bound(tails, ranks, self.draws, trim)

    def _median(self, part: slice) -> np.ndarray:
        counts = self.counts[part]
        below = np.cumsum(counts, axis=1, dtype=int)
        at = np.arange(len(counts)), (below < self.draws / 2).sum(axis=1)
        position = at[1] + 1 - (below[at] - self.draws / 2) / counts[at]
        median = self._score(position)
        low = self.low[part]
        high = self.high[part]
        in_last_cell = np.abs(position - self.half) >= self.half - 1  # which has no end
        return np.where(in_last_cell, (low + high) / 2, np.clip(median, low, high))
