"""Metropolis steps for a correlation matrix together with its sds.

Every evaluation of their density costs a matrix inverse or a pass over the data, and a slice step takes about
seven. A step of nearly fixed length, in a direction that whitens the density, does half as much with one.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from graphmod.analysis.local_view import LocalView
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from graphmod.kernels.adapted_directions import MOST_ADAPTED, is_blockable
from graphmod.kernels.base import STEP_LIMITS, Kernel, accept, gain
from graphmod.kernels.directions import LogDensity, along, axes, curvature, whitened
from graphmod.kernels.regression import is_regression
from graphmod.kernels.slice import slice_step
from nodes.expressions import ops
from nodes.expressions.expr import Expr
from nodes.multivariate.lkj import LKJCholeskyFamily
from nodes.node import Node
from nodes.numerics.backend import NUMPY
from nodes.numerics.support import Unconstrained

_PASSES = 2
"""Each direction is tried this often in a sweep, which makes the next draw nearly independent."""
_FIRST_STRIDE = 2.2
"""In sds: about the best for a normal density."""
_JITTER = 0.35
"""The sd of the log of a step's length."""
_ODD_CHANCE = 0.1
"""The share of steps whose length varies far more, for where the density is not as it was in the warm-up."""
_ODD_JITTER = 1.5
"""The sd of the log of their length."""
_TARGET_ACCEPTANCE = 0.32
"""What the best stride gives for a normal density."""
_SLICED_STEPS = 4
"""This many first steps add slice steps, which reach the posterior from far away."""
_SLICE_WIDTH = 5.0
"""Along a whitened direction this spans most slices."""
_UNDAMPED_STEPS = 8
"""Until then each measurement of the curvature replaces the last. Later ones are averaged."""
_DAMPING = 0.5
"""The weight of a later measurement."""
_TETHER = 3.0
"""Curvature that is added to what is measured. The neck of a funnel is flat, but the chain does not stay there."""
_MEASURED_SHARE = 0.5
"""After this share of the warm-up the directions stay, so that the strides can settle."""


class _Chart:
    """The unconstrained coordinates of one node, as `(size, rows)`."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self.size = int(np.prod(node.family.free_shape(node.shape)))
        low, high = node.range
        self._interval = Unconstrained(low.reshape(-1, 1), high.reshape(-1, 1))

    def to_free(self, x: np.ndarray) -> np.ndarray:
        family = self.node.family
        return family.to_free(x) if family.constrained else self._interval.to_free(x.reshape(self.size, -1))

    def from_free(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The value, and the log Jacobian of each row."""
        if self.node.family.constrained:
            x, log_slopes = self.node.family.from_free(NUMPY, u)
        else:
            x, log_slopes = self._interval.from_free(u)
            log_slopes = np.where(self._interval.interior(x), log_slopes, -np.inf)
        return x.reshape(*self.node.shape, -1), log_slopes.sum(axis=0)


class CorrelationWalk(Kernel):
    """Coordinates have shape `(p, 1, rows)`."""

    method = "Metropolis steps along adapted directions"

    def __init__(self, views: Sequence[LocalView]) -> None:
        super().__init__([view.node for view in views])
        self.charts = [_Chart(node) for node in self.nodes]
        self.densities = [_log_kernel(term, self.nodes) for term in _terms(views)]
        ends = np.cumsum([chart.size for chart in self.charts])
        self._places = [slice(end - chart.size, end) for chart, end in zip(self.charts, ends, strict=True)]
        self.directions = axes(ends[-1])
        self.strides = np.full((ends[-1], 1, 1), _FIRST_STRIDE)
        self._chances = np.zeros(1)
        self._steps = 0

    @classmethod
    def among(cls, views: Sequence[LocalView]) -> list[Kernel]:
        """A kernel for each single correlation matrix that has children, and the sds that it meets there."""
        left = [view for view in views if view.free.all()]
        kernels: list[Kernel] = []
        for view in list(left):
            if isinstance(view.own.family, LKJCholeskyFamily) and view.node.ndim == 2 and view.children:
                members = [view, *(other for other in left if _scales(other, view))]
                left = [other for other in left if other not in members]
                kernels.append(cls(members))
        return kernels

    def _current(self, state: State) -> np.ndarray:
        return np.concatenate([chart.to_free(state.full(chart.node)) for chart in self.charts])[:, None]

    def _put(self, state: State, u: np.ndarray) -> np.ndarray:
        """Set the nodes, and give the log Jacobian."""
        log_jacobian = np.zeros(state.rows)
        for chart, place in zip(self.charts, self._places, strict=True):
            state[chart.node], log_slope = chart.from_free(u[place, 0])
            log_jacobian += log_slope
        return log_jacobian

    def log_density(self, state: State, u: np.ndarray) -> np.ndarray:
        log_jacobian = self._put(state, u)
        return (state.total(self.densities) + log_jacobian)[None]

    def step(self, rng: np.random.Generator, state: State) -> None:
        self._steps += 1
        log_density = partial(self.log_density, state)
        u = self._current(state)
        if self._steps <= _SLICED_STEPS:
            u = self._sliced(rng, log_density, u)
        self._put(state, self._walked(rng, log_density, u))

    def _sliced(self, rng: np.random.Generator, log_density: LogDensity, u: np.ndarray) -> np.ndarray:
        for direction in self.directions:
            line = partial(along, log_density, u, direction)
            distance, _ = slice_step(rng, line, np.zeros(u.shape[1:]), np.full(1, _SLICE_WIDTH))
            u = u + distance * direction
        return u

    def _walked(self, rng: np.random.Generator, log_density: LogDensity, u: np.ndarray) -> np.ndarray:
        size = (_PASSES, *u.shape)
        jitter = np.where(rng.random(size) < _ODD_CHANCE, _ODD_JITTER, _JITTER)
        lengths = self.strides * np.exp(jitter * rng.standard_normal(size)) * rng.choice([-1.0, 1.0], size)
        log_ratios = np.empty(size)
        density = log_density(u)
        for turn, i in np.ndindex(size[:2]):
            proposal = u + lengths[turn, i] * self.directions[i]
            proposed = log_density(proposal)
            log_ratios[turn, i] = proposed - density
            taken = accept(rng, log_ratios[turn, i]) & (proposed < np.inf)
            u = np.where(taken, proposal, u)
            density = np.where(taken, proposed, density)
        self._chances = np.nan_to_num(np.exp(np.minimum(log_ratios, 0.0))).mean(axis=0)
        return u

    def _tethered(self, state: State, anchor: np.ndarray, u: np.ndarray) -> np.ndarray:
        return self.log_density(state, u) - _TETHER * ((u - anchor) ** 2).sum(axis=0) / 2

    def tune(self, state: State, sweep: int, warmup: int) -> None:
        """The curvature is measured after steps 1, 2, 4, 8 and so on."""
        change = gain(sweep, warmup) * (self._chances - _TARGET_ACCEPTANCE)
        self.strides = np.clip(self.strides * np.exp(change), *STEP_LIMITS)
        is_due = self._steps.bit_count() == 1 and sweep < _MEASURED_SHARE * warmup
        if is_due and len(self.directions) <= MOST_ADAPTED:
            u = self._current(state)
            bends = curvature(partial(self._tethered, state, u), u, self.directions)
            self._put(state, u)
            damping = 1.0 if self._steps <= _UNDAMPED_STEPS else _DAMPING
            self.directions = whitened(self.directions, bends, damping)
            self.strides = np.full_like(self.strides, _FIRST_STRIDE)


def _scales(view: LocalView, correlations: LocalView) -> bool:
    """Whether a node is in the same parameter of a child as the correlations, and could be their sds."""
    matrix = correlations.node
    inputs = (expr for term in correlations.children for expr in term.inputs.values())
    meets = any({view.node, matrix} <= expr.variables for expr in inputs)
    return meets and view.node.size <= matrix.shape[0] and is_blockable(view) and not is_regression(view)


def _terms(views: Sequence[LocalView]) -> list[Term]:
    """Each factor that involves the nodes, once. One that a view has in separate elements may be needed whole."""
    found = [term for view in views for term in (view.own, *view.children)]
    whole_last = sorted(found, key=lambda term: term.family.event_ndim)
    return list({term.node: term for term in whole_last}.values())


def _log_kernel(term: Term, nodes: Sequence[Node]) -> Expr:
    density = term.log_kernel(*nodes)
    return density if term.kept is None else ops.elementwise("where", term.kept, density, 0.0)
