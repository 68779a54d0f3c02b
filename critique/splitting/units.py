"""What is left out in one refit: an element, a row of a multivariate plate, or an element of several nodes."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from critique.shared.selection import find_among
from graphmod.analysis.local_view import ElementClass
from graphmod.structure.graph import Graph
from nodes import ModelError, Node
from nodes.expressions import ops


class Units:
    """The units of a plate. Each has one element in each of the `slots`: a node and a flat position per unit."""

    def __init__(self, model: Graph, nodes: Sequence[Node]) -> None:
        self.model = model
        self.nodes = list(nodes)
        self.shape = _plate_shape(nodes[0])
        self.count = int(np.prod(self.shape))
        self._check()
        self.slots: list[tuple[Node, np.ndarray]] = [
            (node, column) for node in nodes for column in ops.positions(node.shape).reshape(self.count, -1).T
        ]
        self.joint = len(self.slots) > 1
        self.observed = nodes[0].observed is not None

    def _check(self) -> None:
        first = self.nodes[0]
        if len(set(self.nodes)) < len(self.nodes):
            raise ModelError("A node is listed twice among those to split. List each once.")
        for node in self.nodes:
            if _plate_shape(node) != self.shape:
                raise ModelError(
                    f"{first.title} has shape {first.shape} and {node.title} has shape {node.shape}, so they are "
                    "not one plate. Split them one at a time."
                )
            if len(self.nodes) > 1 and node.observed is not None:
                raise ModelError(
                    f"{node.title} is observed, so it is split on its own. Drop it from the list."
                )
            for other in self.nodes:
                if other is not node and nx.has_path(self.model.graph, node.name, other.name):
                    raise ModelError(
                        f"{other.title} depends on {node.title}, so they are not one level. Split them one at a time."
                    )

    def members(self, node: Node) -> Any:
        """The sparse incidence `(node.size, units)` of a split node's elements."""
        places = np.arange(node.size)
        return sparse.csr_array((np.ones(node.size), (places, places // (node.size // self.count))))

    def parts(self, unit: int) -> list[ElementClass]:
        """The local view of each of a unit's elements."""
        return [
            ElementClass(self.model.joint.view(node), places[unit : unit + 1]) for node, places in self.slots
        ]

    @property
    def slot_names(self) -> list[str]:
        """A name for each slot, such as `alpha` or `effect[:, slope]`."""
        names = []
        for node, places in self.slots:
            last: Any = node.element(int(places[0]))
            row = node.size > self.count
            names.append(f"{node.name}[:, {last[-1]}]" if row else node.name)
        return names

    @property
    def labels(self) -> list[Hashable]:
        """Each unit's label, or else its index."""
        node, places = next((slot for slot in self.slots if any(slot[0].labels)), self.slots[0])
        found: list[Any] = [node.element(int(place)) for place in places]
        if node.ndim == len(self.shape):
            return found
        return [label[:-1] if len(label) > 2 else label[0] for label in found]

    def select(self, elements: Any) -> np.ndarray:
        """The units meant by labels as tables show them, by flat positions, or by a boolean mask."""
        return np.sort(find_among(self.nodes[0].title, self.shape, [self.labels], elements))


def _plate_shape(node: Node) -> tuple[int, ...]:
    """A plate of vectors is split row by row. A single vector is split element by element, like a field."""
    rows = (
        node.family.event_ndim == 1 and node.ndim > 1 and node.shape[-1] > 1 and not node.family.constrained
    )
    return node.shape[:-1] if rows and node.family.components() is None else node.shape
