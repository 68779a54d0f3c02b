"""Maps between a node's unknown elements and coordinates that may take any real value."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from graphmod.analysis.state import State
from nodes import Node
from nodes.numerics.backend import Array
from nodes.numerics.support import Unconstrained


class WholeDraws:
    """The coordinates that a constrained family defines. Arrays of coordinates have shape `(size, rows)`."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self._shape = node.family.free_shape(node.shape)
        self.size = math.prod(self._shape)

    def to_free(self, state: State) -> np.ndarray:
        u = self.node.family.to_free(state.full(self.node), **state.each(self.node.params))
        return u.reshape(self.size, state.rows)

    def from_free(self, state: State, u: Array) -> tuple[Array, Array]:
        """The node's value, and the log Jacobian of each row. `state` holds the node's parents."""
        u = u.reshape(*self._shape, state.rows)
        value, slopes = self.node.family.from_free(state.xp, u, **state.each(self.node.params))
        slopes = state.xp.atleast_1d(slopes)
        return value, slopes.sum(axis=tuple(range(slopes.ndim - 1)))


class ByElement:
    """Identity, log or logit coordinates for each unknown element, between bounds that may move.

    Elements are grouped by which of their bounds are finite in `example`, so that no map is ever computed
    where it does not apply: an overflow there would spoil the gradient.
    """

    def __init__(self, node: Node, example: State) -> None:
        self.node = node
        unknown = node.missing.ravel()
        self.size = int(unknown.sum())
        below, above = (np.isfinite(end).all(axis=-1) for end in self._bounds(example))
        groups = {
            (low, high): np.flatnonzero(unknown & (below == low) & (above == high))
            for low in (False, True)
            for high in (False, True)
        }
        self._groups = {finite: elements for finite, elements in groups.items() if len(elements)}
        self._data = np.empty(0) if node.observed is None else node.observed.ravel()[~unknown]
        self._order = np.argsort(np.concatenate([*self._groups.values(), np.flatnonzero(~unknown)]))

    def _bounds(self, state: State) -> list[Array]:
        """Each bound as `(size, rows)`, or with 1 in the place of either where it is the same throughout."""
        node = self.node
        xp = state.xp
        ends = map(xp.atleast_1d, node.family.bounds(**state.each(node.params)))
        return [
            end[None]
            if end.ndim == 1
            else xp.broadcast_to(end, (*node.shape, end.shape[-1])).reshape(node.size, -1)
            for end in ends
        ]

    def _maps(self, state: State) -> Iterator[tuple[np.ndarray, Unconstrained]]:
        bounds = self._bounds(state)
        for finite, elements in self._groups.items():
            lower, upper = (end if len(end) == 1 else end[elements] for end in bounds)
            yield elements, Unconstrained(lower, upper, state.xp, *finite)

    def to_free(self, state: State) -> np.ndarray:
        values = state.full(self.node).reshape(-1, state.rows)
        return np.concatenate([scale.to_free(values[elements]) for elements, scale in self._maps(state)])

    def from_free(self, state: State, u: Array) -> tuple[Array, Array]:
        """The node's value, and the log Jacobian of each row. `state` holds the node's parents."""
        parts = []
        log_jacobian = 0.0
        first = 0
        for elements, scale in self._maps(state):
            part, slopes = scale.from_free(u[first : first + len(elements)])
            parts.append(part)
            log_jacobian = log_jacobian + (slopes.sum(axis=0) if np.ndim(slopes) else slopes)
            first += len(elements)
        if len(self._data):
            parts.append(np.broadcast_to(self._data[:, None], (len(self._data), state.rows)))
        value = state.xp.concatenate(parts)[self._order] if len(parts) > 1 else parts[0]
        return value.reshape(*self.node.shape, state.rows), log_jacobian
