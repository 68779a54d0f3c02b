"""The user's map, as a graph or as coordinates, turned into the neighbours of a site."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from critique.probes.groupings import Grouping
from critique.probes.matching import in_order, row_labels
from critique.probes.placing import coarsest
from critique.probes.site import Neighbours, Site
from nodes import ModelError
from nodes.expressions.expr import to_floats
from nodes.fields.neighbourhood import Neighbourhood

_NEAREST = 4
"""Each place is linked to this many, as on a square grid."""
MOST_DIMENSIONS = 3
"""A matrix with more columns is an adjacency matrix."""


def read(given: Any) -> _Graph | _Coordinates:
    if hasattr(given, "adj"):
        return _Graph(Neighbourhood.read(given, list(given)), list(given))
    if sparse.issparse(given):
        return _Graph(Neighbourhood.read(given), None)
    values = to_floats(given)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim == 2 and values.shape[1] <= MOST_DIMENSIONS:
        return _Coordinates(values, row_labels(given))
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise ModelError(
            f"it has shape {values.shape}. Give a networkx graph, a square adjacency matrix, or coordinates with a "
            "row for each place and a column for each dimension."
        )
    return _Graph(Neighbourhood.read(values), row_labels(given))


class _Graph:
    def __init__(self, graph: Neighbourhood, labels: list[Any] | None) -> None:
        self.size = graph.size
        self._labels = labels
        self._links = sparse.csr_array(graph.weights > 0)
        if self._links.nnz in (0, self.size * (self.size - 1)):
            which = "every" if self._links.nnz else "no"
            raise ModelError(
                f"it makes {which} pair of places neighbours. Link only those that are next to each other, or give "
                "coordinates."
            )

    def attach(self, sites: list[Site], lift: bool) -> None:
        """With `lift`, data that have an effect for each place leave the test to those effects."""
        if lift:
            sites = [
                site
                for site in sites
                if not any(each.sets_level and each.plate in sites for each in site.above)
            ]
        for site, rows in in_order(sites, self._labels, self.size, lift=False):
            if site.node.labels[0] is None and self._labels and set(self._labels) == set(range(self.size)):
                rows = np.argsort(self._labels)  # the graph's nodes are the numbers of the elements
            kept = rows[site.uniforms.kept]
            site.neighbours = Neighbours(sparse.csr_array(self._links[kept][:, kept]))


class _Coordinates:
    def __init__(self, values: np.ndarray, labels: list[Any] | None) -> None:
        self.size = len(values)
        self._values = values
        self._labels = labels

    def attach(self, sites: list[Site], lift: bool) -> None:
        """With `lift`, they go to the coarsest effects within whose groups they are constant."""
        for site, rows in in_order(sites, self._labels, self.size, lift):
            own = self._values[rows[site.uniforms.kept]]
            places, codes = _places(own)
            plates = coarsest(site, np.where(codes < 0, np.nan, codes)) if lift else []
            plates = [(membership, at) for membership, at in plates if membership.sets_level]
            for membership, at in plates:
                known = ~np.isnan(at)
                coordinates = np.full((len(at), places.shape[1]), np.nan)
                coordinates[known] = places[at[known].astype(int)]
                membership.plate.neighbours = _nearest(coordinates)
            if not plates:
                site.neighbours = _nearest(own)


def _places(coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct places, and which of them each element is at; -1 if that is not known."""
    known = np.isfinite(coordinates).all(axis=1)
    places, which = np.unique(coordinates[known], axis=0, return_inverse=True)
    if len(places) <= _NEAREST:
        raise ModelError(
            f"the coordinates give only {len(places)} distinct places. Give {_NEAREST + 1} or more."
        )
    codes = np.full(len(coordinates), -1)
    codes[known] = which.ravel()
    return places, codes


def _nearest(coordinates: np.ndarray) -> Neighbours:
    from scipy import spatial

    places, codes = _places(coordinates)
    near = spatial.KDTree(places).query(places, k=_NEAREST + 1)[1][:, 1:]
    own = np.repeat(np.arange(len(places)), _NEAREST)
    links = sparse.csr_array((np.ones(near.size), (own, near.ravel())), shape=(len(places), len(places)))
    return Neighbours(
        sparse.csr_array(links + links.T > 0), places, Grouping("place", codes, str).unit_sums()
    )
