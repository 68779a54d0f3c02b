"""Give each panel of a map its own cell of a grid, near its coordinates."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from nodes import ModelError
from nodes.frames import columns_of, plain
from nodes.labels import label_key
from nodes.plate import Plate

_FILL = 0.55
"""The share of the grid's cells that scattered panels take up. The rest lets the outline of the region show."""
_COLUMNS = (("x", "y"), ("lon", "lat"), ("longitude", "latitude"), ("easting", "northing"))
_LONGEST_ASPECT = 6.0
"""A map longer than this many times its width would leave its panels tiny."""


def read_positions(node: Plate, positions: Any, shown: np.ndarray) -> np.ndarray:
    """The coordinates `(len(shown), 2)` of the elements at the flat positions `shown`."""
    if (columns := columns_of(positions)) is not None:
        positions = _from_frame(node, columns, getattr(positions, "index", None))
    by_label = isinstance(positions, Mapping)
    if by_label:
        positions = {label_key(label): point for label, point in positions.items()}
        for i in shown:
            if label_key(node.element(i)) not in positions:
                raise ModelError(
                    f"positions has no entry for {node.element_name(i)}. Add {node.element(i)!r}."
                )
        positions = [positions[label_key(node.element(i))] for i in shown]
    shapes = [(len(shown), 2)] if by_label else [(node.size, 2), (*node.shape, 2)]
    wanted = f"positions needs two numbers, x and y, for each of the {node.size:,} elements of {node.title}"
    try:
        points = np.asarray(positions, dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{wanted}: {error}.") from None
    if points.shape not in shapes:
        raise ModelError(f"{wanted}, but has shape {points.shape}. Give shape {shapes[0]}.")
    points = points if by_label else points.reshape(-1, 2)[shown]
    unplaced = np.flatnonzero(~np.isfinite(points).all(axis=1))
    if len(unplaced):
        row = unplaced[0]
        raise ModelError(
            f"The position of {node.element_name(shown[row])} is {points[row].tolist()}. Give finite "
            "coordinates, or leave it out with elements=."
        )
    return points


def _from_frame(node: Plate, columns: dict[Any, Any], index: Any) -> Any:
    """Rows are matched to labels by the frame's index. An index of plain row numbers means the node's order."""
    names = {str(column).lower(): column for column in columns}
    pairs = [[names[a], names[b]] for a, b in _COLUMNS if a in names and b in names]
    if not pairs and len(columns) != 2:
        raise ModelError(f"positions has the columns {list(columns)}. Name two x and y, or pass just two.")
    values = np.column_stack([plain(columns[name]) for name in (pairs[0] if pairs else columns)])
    if index is None or not any(node.labels) or list(index) == list(range(len(values))):
        return values
    if not index.is_unique:
        raise ModelError(
            f"The index of positions repeats a label. Give one row to each element of {node.title}."
        )
    return dict(zip(index, values, strict=True))


def grid_cells(points: np.ndarray) -> np.ndarray:
    """A different whole (column, row) for each point, with row 0 at the top, where y is largest.

    Points on a lattice keep their places. Others move by the least total squared distance.
    """
    points = points - points.min(axis=0)
    cells = _lattice(points)
    if cells is None:
        cells = _assigned(points)
    return np.column_stack([cells[:, 0] - cells[:, 0].min(), cells[:, 1].max() - cells[:, 1]])


def _lattice(points: np.ndarray) -> np.ndarray | None:
    extent = np.where(points.any(axis=0), points.max(axis=0), 1.0)
    gaps = np.diff(np.sort(points / extent, axis=0), axis=0)
    steps = points / extent / np.where(gaps > 1e-6, gaps, 1.0).min(axis=0, initial=1.0)
    cells = steps.round().astype(int)
    compact = np.prod(cells.max(axis=0) + 1.0) <= 4 * len(points)
    distinct = len(np.unique(cells, axis=0)) == len(points)
    return cells if compact and distinct and np.abs(steps - cells).max() < 0.2 else None


def _assigned(points: np.ndarray) -> np.ndarray:
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    extent = points.max(axis=0)
    count = len(points) / _FILL
    if extent[1]:
        aspect = np.clip(extent[0] / extent[1], 1 / _LONGEST_ASPECT, _LONGEST_ASPECT)
    else:
        aspect = _LONGEST_ASPECT if extent[0] else 1.0
    columns = max(1, round(np.sqrt(count * aspect)))
    shape = np.array([columns, int(np.ceil(count / columns))])
    cells = np.indices(tuple(shape)).reshape(2, -1).T
    wanted = points / np.where(extent > 0, extent, 1.0) * (shape - 1)
    return cells[linear_sum_assignment(cdist(wanted, cells, "sqeuclidean"))[1]]
