"""Correlation between neighbours on a map."""

from __future__ import annotations

from collections.abc import Iterator

from scipy import sparse

from critique.probes.links import Dependence
from critique.probes.probe import Description, Probe, figure
from critique.probes.residuals import Residuals
from critique.probes.site import Site
from critique.probes.statistic import ProbeTest


class Spatial(Dependence):
    kind = "spatial"
    name = "spatial correlation"

    @classmethod
    def find(cls, site: Site) -> Iterator[Probe]:
        neighbours = site.neighbours
        if neighbours is not None:
            edges = sparse.triu(neighbours.links, format="coo")
            if edges.nnz:
                yield cls(site, "", edges.row, edges.col, neighbours.cells)

    def describe(self, test: ProbeTest, residuals: Residuals) -> Description:
        size = self.correlation(test)
        seen = f"{self.site.noun} are alike between neighbours. The correlation is about {figure(size)}."
        return Description(size, seen, "Add a spatial field, such as an ICAR or a CAR.")
