"""The undirected graph of a field, read from a networkx graph or an adjacency matrix."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from nodes.errors import ModelError
from nodes.expressions.expr import Expr, to_floats

_ASYMMETRY = 1e-10
"""A relative difference between the two weights of an edge up to this is rounding error."""


class Neighbourhood:
    """Areas 0 to n - 1 with symmetric positive weights between neighbours. `labels` may name the areas."""

    def __init__(self, weights: Any, labels: Sequence[Hashable] | None = None) -> None:
        self.labels = labels
        self.size: int = weights.shape[0]
        self._check(weights)
        self.weights = sparse.csr_array((weights + weights.T) / 2)
        self.weights.eliminate_zeros()
        self.degree = np.asarray(self.weights.sum(axis=1)).ravel()
        self.component = sparse.csgraph.connected_components(self.weights, directed=False)[1]
        """The number of each area's connected component."""
        self.edges = sparse.triu(self.weights, format="coo")

    @classmethod
    def read(cls, graph: Any, order: Sequence[Hashable] | None = None) -> Neighbourhood:
        """From the user's `graph`. If `order` lists exactly the nodes of a networkx graph, it orders them."""
        if graph is None or isinstance(graph, Expr):
            raise ModelError("it needs a fixed graph. Give graph=, a networkx graph or an adjacency matrix.")
        if hasattr(graph, "adj"):
            return cls(*_from_networkx(graph, order))
        matrix = graph if sparse.issparse(graph) else to_floats(graph)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
            raise ModelError(
                f"graph must be a square adjacency matrix, but it has shape {matrix.shape}. For a list of "
                "edges, make a networkx graph: add_nodes_from(areas), then add_edges_from(edges)."
            )
        return cls(sparse.csr_array(matrix, dtype=float))

    def name(self, area: Any) -> str:
        """How a message refers to an area."""
        return f"area {int(area) if self.labels is None else self.labels[area]!r}"

    def _check(self, weights: Any) -> None:
        entries = weights.tocoo()
        invalid = np.flatnonzero(~(np.isfinite(entries.data) & (entries.data >= 0)))
        if invalid.size:
            k = invalid[0]
            raise ModelError(
                f"in graph, the weight between {self.name(entries.row[k])} and {self.name(entries.col[k])} is "
                f"{entries.data[k]:g}. Give a positive weight for neighbours and 0 for all other pairs."
            )
        looped = np.flatnonzero(weights.diagonal())
        if looped.size:
            area = looped[0]
            raise ModelError(
                f"in graph, {self.name(area)} is its own neighbour, with weight {weights[area, area]:g}. "
                "Remove the self-loop, or set the diagonal to 0."
            )
        rows, columns = (weights - weights.T > _ASYMMETRY * weights).nonzero()
        if rows.size:
            i = rows[0]
            j = columns[0]
            raise ModelError(
                f"graph must be symmetric, but {self.name(i)} gives {self.name(j)} the weight {weights[i, j]:g} "
                f"and gets {weights[j, i]:g} back. List each pair both ways, and do not standardise the rows."
            )

    def differences(self) -> Any:
        """The matrix with a row √w (x_i - x_j) for each edge."""
        edges = self.edges
        each = sparse.eye_array(self.size, format="csr")
        return sparse.csr_array((each[edges.row] - each[edges.col]).multiply(np.sqrt(edges.data)[:, None]))


def _from_networkx(graph: Any, order: Sequence[Hashable] | None) -> tuple[Any, list[Hashable] | None]:
    import networkx as nx

    areas = list(graph)
    if not areas:
        raise ModelError("graph has no nodes. Add one for each area.")
    if order is not None and set(order) == set(areas):
        areas = list(order)
    elif remedy := _doubt_order(areas, order):
        warnings.warn(
            f"The graph's nodes are in the order {', '.join(map(str, areas[:5]))}, ..., and the field's elements "
            f"follow that order. {remedy}",
            stacklevel=6,
        )
    weights = sparse.csr_array(nx.to_scipy_sparse_array(graph, nodelist=areas, dtype=float))
    return weights, None if areas == list(range(len(areas))) else areas


def _doubt_order(areas: list[Any], labels: Sequence[Hashable] | None) -> str | None:
    """A remedy, if the graph's own order is unlikely to be that of the data. `labels` are not its nodes."""
    numbered = all(isinstance(area, int | np.integer) for area in areas)
    if numbered and areas == sorted(areas):
        return None
    if labels is None:
        return (
            "Give labels=sorted(graph) to sort them, or labels=list(graph) to keep it." if numbered else None
        )
    nodes = set(areas)
    strays = [label for label in labels if label not in nodes]
    if len(labels) != len(areas) or (len(strays) == len(labels) and not numbered):
        return None
    return (
        f"The labels cannot order them, because {strays[0]!r} is not a node. Make the two agree, as with "
        "networkx.relabel_nodes."
    )
