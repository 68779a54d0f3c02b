"""Match a user's column to the nodes whose size it fits, by label where both have labels."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from critique.elements.columns import as_numbers
from critique.elements.covariates import Covariate
from critique.probes.site import SMALLEST_PLATE, Site
from nodes import ModelError, Node
from nodes.declaration import blaming, fits
from nodes.errors import listed
from nodes.labels import LabelIndex, items_of


@dataclass(frozen=True, eq=False)
class Given:
    """A column as numbers. `index` has the labels of its rows, if it came with any."""

    name: str
    values: np.ndarray
    levels: tuple[str, ...] | None = None
    index: list[Any] | None = None

    @classmethod
    def read(cls, name: str, value: Any) -> Given:
        with blaming(name):
            return cls(name, *as_numbers(value), row_labels(value))

    def require_values(self) -> None:
        if not np.isfinite(self.values).any():
            raise ModelError(f"{self.name} is missing at every element. Give it some values.")

    def require_fit(self, nodes: Sequence[Node]) -> None:
        require_fit(f"{self.name}, of shape {self.values.shape},", self.values.shape, nodes)

    def at_sites(self, sites: Sequence[Site]) -> Iterator[tuple[Site, Covariate]]:
        """The column at each site that it fits."""
        fitting = [site for site in sites if shape_for(self.values.shape, site.node) is not None]
        with blaming(self.name):
            matched = in_order(fitting, self.index, len(self.values) if self.values.ndim else 0)
        for site, rows in matched:
            shape = shape_for(self.values.shape, site.node) or ()
            kept = site.uniforms.pick(self.values[rows].reshape(*shape, 1), 1)[:, 0]
            yield site, Covariate(self.name, np.where(np.isfinite(kept), kept, np.nan), levels=self.levels)


def row_labels(value: Any) -> list[Any] | None:
    """The index of a pandas column or frame, unless it only counts the rows."""
    import pandas as pd

    index = getattr(value, "index", None)
    has_labels = isinstance(index, pd.Index) and not isinstance(index, pd.RangeIndex) and index.is_unique
    return items_of(index) if has_labels else None


def in_order(
    sites: Sequence[Site], index: list[Any] | None, count: int, lift: bool = True
) -> list[tuple[Site, np.ndarray]]:
    """The sites that should take some rows, each with the order in which it takes them.

    Sites that have the rows' labels take them alone. Otherwise, with `lift`, effects get them through their data.
    """
    orders = [(site, _by_label(site.node, index)) for site in sites]
    matched = [(site, rows) for site, rows in orders if rows is not None]
    matched = matched or [(site, np.arange(count)) for site in sites]
    reached = {each.plate for site, _ in matched for each in site.above if lift and each.sets_level}
    return [(site, rows) for site, rows in matched if site not in reached]


def _by_label(node: Node, index: list[Any] | None) -> np.ndarray | None:
    """The row of each of a node's labels; None if they are to be matched by position."""
    labels = node.labels[0]
    if index is None or labels is None or len(labels) != len(index):
        return None
    places = LabelIndex(index)
    rows = [places.find(label) for label in labels]
    if None not in rows:
        return np.array(rows)
    if isinstance(labels[0], str) and isinstance(index[0], str):
        raise ModelError(
            f"it has no row for {labels[rows.index(None)]!r}, a label of {node.title}. Its rows are "
            f"{places.first_few()}. Make the labels agree, or drop them to match by position."
        )
    return None


def shape_for(shape: tuple[int, ...], node: Node) -> tuple[int, ...] | None:
    """The shape in which values broadcast to a node, if any. One for each flat element, or each row, will do too."""
    if np.prod(shape) <= 1:
        return None
    if shape == (node.size,):
        return node.shape
    if fits(shape, node.shape):
        return shape
    return (*shape, *[1] * (node.ndim - 1)) if shape == node.shape[:1] else None


def require_fit(what: str, shape: tuple[int, ...], nodes: Sequence[Node]) -> None:
    """Refuse values of this shape, unless they fit one of the nodes."""
    if all(shape_for(shape, node) is None for node in nodes):
        refuse(what, nodes)


def refuse(what: str, nodes: Sequence[Node]) -> NoReturn:
    shapes = listed([f"{node.title} has shape {node.shape}" for node in reversed(nodes)], 5)
    raise ModelError(
        f"{what} fits no node: {shapes or 'the model has no plate'}. Give a value for each element of a node "
        f"with {SMALLEST_PLATE} or more, and drop the rows that the model drops."
    )


def require_same_order(site: Site, columns: Sequence[Covariate]) -> None:
    """Refuse a frame that holds a node's data only in another order."""
    outcome = site.outcome
    if outcome is None or len(np.unique(outcome)) <= site.count / 2:
        return
    ordered = np.sort(outcome)
    copies = [each for each in columns if not each.levels and np.array_equal(np.sort(each.values), ordered)]
    if not copies or any(np.array_equal(each.values, outcome) for each in copies):
        return
    at = int(np.flatnonzero(outcome != copies[0].values)[0])
    position = int(site.uniforms.kept[at])
    raise ModelError(
        f"The column {copies[0].name!r} of data holds the values of {site.node.title} in another order: row {position} "
        f"has {copies[0].values[at]:g}, but {site.node.element_name(position)} is {outcome[at]:g}. "
        "Sort the frame as the node is sorted."
    )
