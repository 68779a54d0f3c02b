"""The general route for a field that sums to zero: raise some areas and lower others by the same total.

Each component is halved again and again, down to pairs of areas. The contrasts between halves are an
orthonormal basis of the constraint's subspace, and the coarse ones move whole regions at once (as in
Goodman and Sokal 1989). A step along each is an ordinary unknown, which gets the ordinary kernels.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from graphmod.analysis.local_view import LocalView
from graphmod.analysis.state import State
from graphmod.analysis.terms import Term
from graphmod.kernels.base import Kernel
from graphmod.kernels.conjugate import Conjugate
from graphmod.kernels.regression import match_elements
from graphmod.kernels.shift import along
from graphmod.kernels.slice import Slice
from nodes.fields.field import FieldFamily
from nodes.node import Node

_FEWEST_ORDERED = 4
"""A smaller region is halved about as well in any order."""


def contrast_levels(family: FieldFamily, fields: int = 1) -> Iterator[Any]:
    """For each depth of halving, the sparse matrix whose columns are its contrasts."""
    assert family.sums is not None
    order = np.argsort(family.sums.group, kind="stable")
    regions = np.split(order, np.cumsum(family.sums.sizes)[:-1])
    while regions := [_in_spatial_order(family, region) for region in regions if len(region) > 1]:
        halves = [half for region in regions for half in np.array_split(region, 2)]
        sizes = np.array([len(half) for half in halves]).reshape(-1, 2)
        heights = [1, -1] / sizes * np.sqrt(sizes.prod(axis=1) / sizes.sum(axis=1))[:, None]
        places = np.concatenate(halves), np.repeat(np.arange(len(sizes)), sizes.sum(axis=1))
        level = sparse.csr_array((np.repeat(heights, sizes.ravel()), places), (family.areas, len(sizes)))
        yield sparse.kron(sparse.eye_array(fields), level, format="csr")
        regions = halves


def _in_spatial_order(family: FieldFamily, region: np.ndarray) -> np.ndarray:
    if family.graph is None or len(region) < _FEWEST_ORDERED:
        return region
    return region[sparse.csgraph.reverse_cuthill_mckee(family.graph.weights[region][:, region], True)]


def by_element(views: Sequence[LocalView]) -> list[Kernel]:
    """The ordinary kernels without their dense blocks, whose cost would grow too fast with the field."""
    found = (Conjugate.match(view) or match_elements(view) or Slice.match(view) for view in views)
    return [kernel for kernels in found for kernel in kernels or ()]


class Contrasts(Kernel):
    """Moves along every level of contrasts, which change no term but `terms`. `against` moves the other way."""

    def __init__(self, terms: Sequence[Term], field: Node, against: Node | None = None) -> None:
        signs = {field: 1.0} if against is None else {field: 1.0, against: -1.0}
        super().__init__(list(signs))
        assert isinstance(field.family, FieldFamily)
        self.family = field.family
        self.auxiliary = against is not None
        method = "contrasts between regions"
        if self.auxiliary:
            method += ", with their sum held"
        self.levels = [
            along(terms, by_element, {node: sign * level for node, sign in signs.items()}, [field], method)
            for level in contrast_levels(self.family, field.size // self.family.areas)
        ]
        self.method = max((level.method for level in self.levels), key=len, default="fixed at 0")

    @classmethod
    def match(cls, view: LocalView) -> list[Kernel] | None:
        family = view.own.family
        constrained = isinstance(family, FieldFamily) and family.constrained
        return [cls([view.own, *view.children], view.node)] if constrained else None

    def step(self, rng: np.random.Generator, state: State) -> None:
        for level in self.levels:
            level.step(rng, state)
        state[self.nodes[0]] = self.family.centred(state.full(self.nodes[0]))

    def tune(self, state: State, sweep: int, warmup: int) -> None:
        for level in self.levels:
            level.tune(state, sweep, warmup)
