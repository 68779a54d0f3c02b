"""The components of a plate of vectors, such as the levels and the slopes of correlated effects."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from critique.probes.site import Site


class Component(NamedTuple):
    name: str
    rows: np.ndarray
    """Its places among the site's elements."""
    vectors: np.ndarray
    """The vector that each of those belongs to."""


def has_covariance(site: Site) -> bool:
    """Whether the node's spread is a matrix."""
    family = site.node.family
    return family.parameter_ndim.get(family.scale or "") == 2


def components(site: Site) -> list[Component]:
    """Named as "b[:, slope]". There are none unless the node is a plate of vectors with a covariance."""
    node = site.node
    if not (has_covariance(site) and site.is_placed):
        return []
    vectors, places = np.divmod(site.uniforms.kept, node.shape[-1])
    plate = ":, " * (node.ndim - 1)
    return [
        Component(f"{node.name}[{plate}{label}]", np.flatnonzero(places == j), vectors[places == j])
        for j, label in enumerate(node.labels[-1] or range(node.shape[-1]))
    ]


def known_part(site: Site, values: np.ndarray) -> tuple[str, np.ndarray]:
    """The name and rows of the one component in which a column has values; or else those of the whole node."""
    known = [each for each in components(site) if not np.isnan(values[each.rows]).all()]
    if len(known) == 1:
        return known[0].name, known[0].rows
    return site.node.name, np.arange(site.count)
