"""Slice steps for angles, which go round the circle and so cross the cut at ±π."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from graphmod.analysis.local_view import LocalView
from graphmod.analysis.state import State
from graphmod.kernels.base import Kernel
from graphmod.kernels.slice import Slice, slice_step
from nodes.distributions.von_mises import wrapped
from nodes.numerics.backend import NUMPY


class CircularSlice(Slice):
    method = "adaptive slice round the circle"

    @classmethod
    def match(cls, view: LocalView) -> list[Kernel] | None:
        family = view.own.family
        is_angle = family.direction and not family.bound_parameters and not family.event_ndim
        return super().match(view) if is_angle else None

    def propose(self, rng: np.random.Generator, state: State) -> np.ndarray:
        part = self.part
        log_density = partial(_round_the_circle, part.bind(state, part.log_conditional))
        self.width = np.minimum(self.width, 2 * np.pi)  # on a level density it would grow without end
        angle, self._refusals = slice_step(rng, log_density, state.full(part.current), self.width)
        return wrapped(NUMPY, angle)


def _round_the_circle(log_density: Callable[[np.ndarray], np.ndarray], angle: np.ndarray) -> np.ndarray:
    return log_density(wrapped(NUMPY, angle))
