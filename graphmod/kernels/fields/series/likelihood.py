"""What the recursion of a series leaves out of its full conditional, and a quadratic expansion of that."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from graphmod.analysis.local_view import LocalView
from graphmod.analysis.state import State
from graphmod.kernels.fields.series.quadratic import Quadratic, as_quadratic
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
    """The children of a series, and any opening that is not normal. Arrays have the node's shape, then rows.

    Unless the children are `quadratic`, no two elements may share one.
    """

    def __init__(self, view: LocalView, quadratic: Quadratic | None) -> None:
        assert isinstance(view.node.family, SeriesFamily)
        self.view = view
        self.node = view.node
        self.family = view.node.family
        self.quadratic = quadratic
        self.is_exact = quadratic is not None and not self.family.opens_apart

    @classmethod
    def of(cls, view: LocalView) -> tuple[Likelihood, np.ndarray] | None:
        """None unless this is a series with its own density in every row.

        Children that read several elements are left out if they are not normal. The mask marks the elements that
        those read.
        """
        family = view.own.family
        if not isinstance(family, SeriesFamily) or view.own.mask is not None:
            return None
        read = np.zeros(view.node.size + 1, dtype=bool)  # the last place takes the padding of -1
        quadratic = as_quadratic(view)
        if len(view.parts) == 1 or (quadratic is not None and not family.opens_apart):
            return cls(view, quadratic), read[:-1]
        single = []
        for term in view.children:
            owners = view.dependence.of_term(term)
            if owners.shape[-1] == 1:
                single.append(term)
            else:
                read[owners] = True
        view = LocalView(view.own, single, view.free)
        return cls(view, as_quadratic(view)), read[:-1]

    def _log_density(self, state: State, x: np.ndarray) -> np.ndarray:
        (part,) = self.view.parts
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
