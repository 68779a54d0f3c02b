"""Which elements of the model lie below which others. Paths end at data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from graphmod.analysis.owners import spelt_out
from graphmod.structure.graph import Graph
from nodes import Node


@dataclass(frozen=True)
class Reach:
    """The descendants of some sources, as sparse matrices with a column for each source.

    `data` has a row for each element of an observed node's density, and `latent` for each flat element of
    a node that is sampled. Nodes that are not reached are left out.
    """

    data: dict[Node, Any]
    latent: dict[Node, Any]
    sources: int

    @classmethod
    def of(cls, model: Graph, sources: Mapping[Node, Any]) -> Reach:
        """`sources` holds the incidence `(node.size, sources)` of the elements at which paths start."""
        data: dict[Node, Any] = {}
        latent: dict[Node, Any] = {}
        for node in model.stochastic:
            above = {**sources, **latent}
            links = [_link(model, p, node) @ above[p] for p in model.parents(node) if p in above]
            if not links or node in sources:
                continue
            reached = sparse.csr_array(sum(links[1:], links[0]) > 0, dtype=float)
            missing = node.missing.reshape(reached.shape[0], -1)
            if (seen := _rows(reached, ~missing.all(axis=1))).nnz:
                data[node] = seen
            spread = reached[np.arange(node.size) // missing.shape[1]]
            if node in model.joint.free and (unseen := _rows(spread, missing.ravel())).nnz:
                latent[node] = unseen
        return cls(data, latent, next(iter(sources.values())).shape[1])

    def counts(self, matrices: Mapping[Node, Any]) -> np.ndarray:
        """How many elements of `data`, or of `latent`, each source reaches."""
        return sum((matrix.sum(axis=0) for matrix in matrices.values()), np.zeros(self.sources))

    @property
    def overlapping(self) -> np.ndarray:
        """Which sources have a descendant in common with another."""
        found = np.zeros(self.sources, dtype=bool)
        for matrix in (*self.data.values(), *self.latent.values()):
            found |= matrix.T @ (matrix.sum(axis=1) > 1) > 0
        return found

    def common(self, other: Reach) -> Any:
        """How many elements of data each of `other`'s sources (rows) shares with each of these."""
        shared = (other.data[node].T @ below for node, below in self.data.items() if node in other.data)
        return sum(shared, sparse.csr_array((other.sources, self.sources)))

    def swallowed(self, other: Reach) -> Iterator[tuple[int, int]]:
        """Pairs of one of `other`'s sources and one of these that reaches all of the former's data."""
        pairs = sparse.coo_array(self.common(other))
        whole = (pairs.data > 0) & (pairs.data == other.counts(other.data)[pairs.row])
        return zip(pairs.row[whole].tolist(), pairs.col[whole].tolist(), strict=True)


def _link(model: Graph, parent: Node, child: Node) -> Any:
    term = model.joint.terms[child]
    owners = spelt_out(model.joint.view(parent).dependence.of_term(term), term.shape)
    owners = owners.reshape(-1, owners.shape[-1])
    rows, places = np.nonzero(owners >= 0)
    return sparse.csr_array(
        (np.ones(len(rows)), (rows, owners[rows, places])), shape=(len(owners), parent.size)
    )


def _rows(matrix: Any, kept: np.ndarray | np.bool_) -> Any:
    result = sparse.csr_array(sparse.diags_array(kept.astype(float)) @ matrix)
    result.eliminate_zeros()
    return result
