"""An element by its groups and covariates, as a user would look for it in a file."""

from __future__ import annotations

import numpy as np

from critique.probes.design import CODED
from critique.probes.site import Site

_MOST_PARTS = 4
"""So many groups and covariates are enough to find a row by."""


def described(site: Site, position: int) -> str:
    """As "y[56] (subject 332, day 6)". The brackets go if the element's labels say as much."""
    node = site.node
    name = node.element_name(position)
    row = int(np.searchsorted(site.uniforms.kept, position))
    has_uniform = row < site.count and site.uniforms.kept[row] == position
    if not has_uniform or (node.ndim > 1 and all(node.labels)):
        return name
    parts = {}
    for grouping in site.groupings:
        if grouping.codes[row] >= 0 and not grouping.name.startswith(CODED):
            parts[grouping.name] = grouping.describe(grouping.codes[row])
    for column in (*site.descriptors, *(each for each in site.covariates if each.named)):
        value = column.values[row]
        if not np.isnan(value):
            shown = column.levels[int(value)] if column.levels else f"{value:.4g}"
            if not column.levels or shown != str(node.element(position)):
                parts.setdefault(column.name, f"{column.name} {shown}")
    return f"{name} ({', '.join(list(parts.values())[:_MOST_PARTS])})" if parts else name
