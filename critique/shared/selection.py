"""Choose elements of a node: those that a user names, or the worst of a local critique."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from math import prod
from numbers import Integral
from typing import Any

import numpy as np

from nodes import ModelError
from nodes.frames import columns_of, plain
from nodes.labels import LabelIndex, items_of
from nodes.numerics.backend import Shape
from nodes.plate import Plate


def find_elements(node: Plate, elements: Any) -> np.ndarray:
    """Flat positions from a label or index, a sequence of them, a slice, a boolean mask, or None for all.

    With several axes a tuple names one element, and a lone label or index a whole row.
    """
    return find_among(node.title, node.shape, node.labels or [None], elements)


def find_among(
    title: str, shape: Shape, labels: Sequence[Sequence[Hashable] | None], elements: Any
) -> np.ndarray:
    """The same for any plate. `labels` has an entry for each axis, or a single one for all the flat positions."""
    grid = np.arange(prod(shape)).reshape(shape if len(labels) > 1 else -1)
    axes = [LabelIndex(axis) for axis in labels]
    keys = _keys(elements, axes)
    mask = _as_mask(keys)
    boolean_labels = any(isinstance(label, bool | np.bool_) for label in axes[0].labels)
    if elements is None or isinstance(elements, slice):
        found = grid[elements].ravel()
    elif mask is not None and mask.shape == (shape or (1,)) and not (boolean_labels and mask.ndim == 1):
        found = np.flatnonzero(mask)
    elif mask is not None and not boolean_labels:
        raise ModelError(f"The mask for {title} has shape {mask.shape}. Give one of shape {shape}.")
    else:
        rows = [grid[_index(title, grid.shape, axes, key)].ravel() for key in keys]
        found = np.array(list(dict.fromkeys(i for row in rows for i in row)), dtype=int)
    if not len(found):
        raise ModelError(f"The choice names no element of {title}. Give at least one label or index.")
    return found


def _keys(elements: Any, axes: list[LabelIndex]) -> list[Any]:
    """A tuple is one key if there are several axes, if it is empty, as in NumPy, or if it is itself a label."""
    whole = isinstance(elements, tuple) and (
        len(axes) > 1 or not elements or axes[0].find(elements) is not None
    )
    if columns_of(elements) is not None:
        values = np.asarray(plain(elements))
        return list(values) if values.dtype == bool else items_of(elements)
    if whole or isinstance(elements, str) or not np.iterable(elements):
        return [elements]
    return list(plain(elements))


def _index(title: str, shape: Shape, axes: list[LabelIndex], key: Any) -> tuple[int, ...]:
    """Labels come first. A whole number is an index unless the axis has whole numbers among its labels."""
    parts = tuple(key) if isinstance(key, list | tuple | np.ndarray) and np.iterable(key) else (key,)
    if not _names_each_axis(parts, axes) and (place := axes[0].find(parts)) is not None:
        return (place,)
    if len(parts) > len(axes):
        raise ModelError(f"{title} has no element {key!r}. To name several, put each on its own in a list.")
    index = []
    for given, labels, length in zip(parts, axes, shape, strict=False):
        part = np.asarray(given)[()] if getattr(given, "shape", None) == () else given
        if (place := labels.find(part)) is not None:
            index.append(place)
        elif _is_whole(part) and -length <= part < length and not any(map(_is_whole, labels.labels)):
            index.append(int(part))
        else:
            raise ModelError(f"{title} has no element {key!r}. Give {_ways_to_name(labels, length)}.")
    return tuple(index)


def _names_each_axis(parts: tuple[Any, ...], axes: list[LabelIndex]) -> bool:
    """Whether the first part is a label by itself, so that the whole is not one nested label."""
    return len(axes) > 1 and bool(parts) and axes[0].find(parts[0]) is not None


def _ways_to_name(labels: LabelIndex, length: int) -> str:
    ways = []
    if labels.labels:
        ways.append(f"one of its labels ({labels.first_few()})")
    if not any(map(_is_whole, labels.labels)):
        ways.append(f"an index from 0 to {length - 1}")
    return " or ".join(ways)


def _as_mask(keys: list[Any]) -> np.ndarray | None:
    try:
        array = np.asarray(keys)
    except ValueError:
        return None
    return array if array.dtype == bool else None


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool | np.timedelta64)
