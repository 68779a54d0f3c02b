"""Choose elements of a node: those that a user names, or the worst of a local critique."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from math import prod
from numbers import Integral
from typing import Any

import numpy as np

from nodes import ModelError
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
    axes = [{label: i for i, label in enumerate(axis or ())} for axis in labels]
    keys = _keys(elements, axes)
    mask = _as_mask(keys)
    boolean_labels = any(isinstance(label, bool | np.bool_) for label in axes[0])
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


def _keys(elements: Any, axes: list[dict[Any, int]]) -> list[Any]:
    """A tuple is one key if there are several axes, if it is empty, as in NumPy, or if it is itself a label."""
    whole = isinstance(elements, tuple) and (len(axes) > 1 or not elements or _is_label(elements, axes[0]))
    if whole or isinstance(elements, str) or not np.iterable(elements):
        return [elements]
    return list(np.asarray(elements) if hasattr(elements, "columns") else elements)


def _index(title: str, shape: Shape, axes: list[dict[Any, int]], key: Any) -> tuple[int, ...]:
    """Labels come first. A whole number is an index unless the axis has whole numbers among its labels."""
    parts = tuple(key) if isinstance(key, list | tuple | np.ndarray) and np.iterable(key) else (key,)
    if len(axes) == 1 and _is_label(parts, axes[0]):
        return (axes[0][parts],)
    if len(parts) > len(axes):
        raise ModelError(f"{title} has no element {key!r}. To name several, put each on its own in a list.")
    index = []
    for given, labels, length in zip(parts, axes, shape, strict=False):
        part = np.asarray(given)[()] if getattr(given, "shape", None) == () else given
        if _is_label(part, labels):
            index.append(labels[part])
        elif _is_whole(part) and -length <= part < length and not any(map(_is_whole, labels)):
            index.append(int(part))
        else:
            raise ModelError(f"{title} has no element {key!r}. Give {_ways_to_name(labels, length)}.")
    return tuple(index)


def _ways_to_name(labels: dict[Any, int], length: int) -> str:
    ways = []
    if labels:
        known = ", ".join(map(repr, list(labels)[:5]))
        if len(labels) > 5:
            known += ", ..."
        ways.append(f"one of its labels ({known})")
    if not any(map(_is_whole, labels)):
        ways.append(f"an index from 0 to {length - 1}")
    return " or ".join(ways)


def _as_mask(keys: list[Any]) -> np.ndarray | None:
    try:
        array = np.asarray(keys)
    except ValueError:
        return None
    return array if array.dtype == bool else None


def _is_label(key: Any, labels: dict[Any, int]) -> bool:
    try:
        return key in labels
    except TypeError:
        return False


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
