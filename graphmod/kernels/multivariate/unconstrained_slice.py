"""Slice steps for a simplex or a positive definite matrix with any children."""

from __future__ import annotations

from functools import partial

import numpy as np

from graphmod.analysis.local_view import LocalView
from graphmod.analysis.state import State
from graphmod.kernels.base import Kernel
from graphmod.kernels.multivariate.joint_parts import JointPart
from graphmod.kernels.slice import slice_step, tuned_width
from nodes.multivariate.charts import Charted
from nodes.numerics.backend import NUMPY


class FreeSlice(Kernel):
    method = "adaptive slice in unconstrained coordinates"

    def __init__(self, part: JointPart) -> None:
        super().__init__([part.view.node])
        self.part = part
        self.family = part.view.own.family
        self._density = part.log_prior + part.log_likelihood
        count = self.family.free_shape(part.view.node.shape)[-1]
        self.widths = [np.full(1, 3.0)] * count
        self._refusals = [np.ones(1)] * count

    @classmethod
    def match(cls, view: LocalView) -> list[Kernel] | None:
        return (
            [cls(part) for part in JointPart.classes(view)] if isinstance(view.own.family, Charted) else None
        )

    def _log_density(self, state: State, u: np.ndarray, j: int, trial: np.ndarray) -> np.ndarray:
        u = u.copy()
        u[:, j] = trial
        x, log_slopes = self.family.from_free(NUMPY, u)
        self.part.put(state, x)
        return state.full(self._density) + log_slopes.sum(axis=1)

    def step(self, rng: np.random.Generator, state: State) -> None:
        x = state.full(self.part.current)
        start = self.family.to_free(x)
        u = start.copy()
        for j, width in enumerate(self.widths):
            u[:, j], self._refusals[j] = slice_step(
                rng, partial(self._log_density, state, u, j), u[:, j], width
            )
        moved = ((u != start) & np.isfinite(u)).any(axis=1)
        moved = moved.reshape(len(x), *[1] * self.family.event_ndim, -1)
        self.part.put(state, np.where(moved, self.family.from_free(NUMPY, u)[0], x))

    def tune(self, state: State, sweep: int, warmup: int) -> None:
        self.widths = [
            tuned_width(*pair, sweep, warmup) for pair in zip(self.widths, self._refusals, strict=True)
        ]
