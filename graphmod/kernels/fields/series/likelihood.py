"""What the recursion of a series leaves out of its full conditional, and a quadratic expansion of that."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from graphmod.analysis.affine_forms import ZERO
from graphmod.analysis.basis import IDENTITY
from graphmod.analysis.closed_forms import Closed
from graphmod.analysis.local_view import LocalView
from graphmod.analysis.state import State
from nodes.expressions import ops
from nodes.expressions.expr import Expr
from nodes.fields.series.family import SeriesFamily
from nodes.fields.series.neighbours import of_first
from nodes.numerics.backend import NUMPY

_STEP = 2e-3
"""The step of a finite difference, in units of the sd of a step of the series. Its error costs only acceptance."""
_STEEPEST = 1e100
"""A larger slope or curvature is left out, so that no product overflows and spoils another series."""


class Expansion(NamedTuple):
    """Each element's log likelihood, its slope, and its negated second derivative or else 0."""

    log_density: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray


class Likelihood:
    """The children of a series, and any opening that is not normal. Arrays have the node's shape, then rows."""

    def __init__(self, view: LocalView) -> None:
        assert isinstance(view.node.family, SeriesFamily)
        self.node = view.node
        self.family = view.node.family
        (self.part,) = view.parts
        self.quadratic = self._quadratic()
        """The `a` and `b` of the children's log likelihood, if that is exactly a x - b x² / 2."""
        self.is_exact = self.quadratic is not None and not self.family.opens_apart

    @staticmethod
    def suits(view: LocalView) -> bool:
        """Whether this is a series with its own density in every row, whose elements share no child."""
        return isinstance(view.own.family, SeriesFamily) and view.own.mask is None and len(view.parts) == 1

    def _quadratic(self) -> tuple[Expr, Expr] | None:
        closed = self.part.closed if self.part.owners else Closed("gaussian", IDENTITY, ZERO, ZERO)
        if closed is None or closed.key != ("gaussian", IDENTITY):
            return None
        return self._everywhere(closed.a), self._everywhere(closed.b)

    def _everywhere(self, values: Expr) -> Expr:
        """Values for the free elements, laid out like the node. The others have those of any."""
        places = np.zeros(self.node.size, dtype=int)
        places[self.part.elements] = np.arange(self.part.count)
        return ops.take(ops.broadcast(values, (self.part.count,)), places.reshape(self.node.shape))

    def _log_density(self, state: State, x: np.ndarray) -> np.ndarray:
        part = self.part
        flat = np.zeros((self.node.size, state.rows))
        flat[part.elements] = part.bind(state, part.log_likelihood)(x.reshape(flat.shape)[part.elements])
        density = flat.reshape(x.shape)
        first = self.family.first
        if first is not None and self.family.opens_apart:
            opening = np.s_[..., : self.family.order, :]
            density[opening] += first.log_density(NUMPY, x[opening], **state.each(of_first(self.node.params)))
        return density

    def expand(self, state: State, x: np.ndarray) -> Expansion:
        """The expansion at `x`, by central differences."""
        step = _STEP * state[self.node.params["sd"]]
        below, here, above = (self._log_density(state, at) for at in (x - step, x, x + step))
        slope = (above - below) / (2 * step)
        curvature = np.maximum(2 * here - below - above, 0.0) / step**2
        usable = np.abs(slope) + curvature < _STEEPEST
        return Expansion(here, np.where(usable, slope, 0.0), np.where(usable, curvature, 0.0))
