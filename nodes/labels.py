"""The labels along a node's axes: how they are read, and when two are the same."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Hashable, Sequence
from numbers import Number
from typing import Any

import numpy as np

from nodes.dates import Time, as_time
from nodes.errors import ModelError
from nodes.frames import as_objects, columns_of, plain
from nodes.numerics.backend import Shape

Labels = tuple[tuple[Hashable, ...] | None, ...]
_LABELS_SHOWN = 5
"""Enough labels for a message to show their type and spelling."""
_USUAL_AXES = 3
"""Few plates have more axes than this, and few nested labels more parts."""
_MOST_AXES = 6
"""More sequences than this, all alike, are labels and not axes."""


class _Axes(tuple):
    """A node's own `labels`, which are known to hold one entry per axis when they are given to another node."""


def label_key(label: Any) -> Hashable:
    """What is equal for equal labels, however their dates are held, and whether they are lists or tuples."""
    if isinstance(label, str | int | float):
        return label
    if isinstance(label, tuple | list) or (isinstance(label, np.ndarray) and label.ndim):
        return tuple(map(label_key, label))
    if isinstance(label, np.ndarray):
        label = label[()]
    return as_time(label) or label


class LabelIndex:
    """Finds labels along one axis. A date is also found by its text, such as "2024-01-31"."""

    def __init__(self, labels: Sequence[Hashable] | None) -> None:
        self.labels = tuple(labels or ())
        self._places = {label_key(label): i for i, label in enumerate(self.labels)}
        self._texts = {str(self.labels[i]): i for key, i in self._places.items() if isinstance(key, Time)}

    def find(self, label: Any) -> int | None:
        try:
            place = self._places.get(label_key(label))
        except TypeError:  # it cannot be hashed
            return None
        if place is None and self._texts and isinstance(label, str):
            return self._texts.get(label, self._places.get(_written_date(label)))
        return place

    def split(self, wanted: Any) -> np.ndarray:
        """One label or many, as an array with a label in each element. A row of a table is a nested label."""
        if not any(isinstance(label, tuple) for label in self.labels):
            return as_objects(wanted)
        is_flat_tuple = isinstance(wanted, tuple) and not any(isinstance(part, tuple) for part in wanted)
        if (
            is_flat_tuple
            or self.find(wanted) is not None
            or isinstance(wanted, str)
            or not np.iterable(wanted)
        ):
            return np.fromiter([wanted], dtype=object).reshape(())
        return np.fromiter(items_of(wanted), dtype=object)

    def first_few(self) -> str:
        shown = ", ".join(map(repr, self.labels[:_LABELS_SHOWN]))
        return f"{shown}, ..." if len(self.labels) > _LABELS_SHOWN else shown


def _written_date(text: str) -> Time | None:
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # NumPy would drop a time zone
        try:
            return as_time(np.datetime64(text))
        except (ValueError, Warning):
            return None


def items_of(sequence: Any) -> list[Any]:
    """The items of a sequence or column, or the rows of a table as tuples. One column is not a table."""
    if (columns := columns_of(sequence)) is not None:
        parts = [items_of(column) for column in columns.values()]
        return parts[0] if len(parts) == 1 else list(zip(*parts, strict=True))
    sequence = plain(sequence)
    if isinstance(sequence, np.ndarray) and sequence.ndim == 2:
        return [tuple(map(_native, row)) for row in sequence]
    return [_native(item) for item in sequence]


def _native(label: Any) -> Any:
    """A NumPy number or text as Python's. A duration stays as it is where Python's would be a bare count."""
    if isinstance(label, np.timedelta64) and isinstance(label.item(), int):
        return label
    return label.item() if isinstance(label, np.number | np.str_) else label


def read_labels(labels: Any, shape: Shape = (), final: bool = True) -> Labels:
    """Labels per axis, from one sequence (the first axis) or a sequence of sequences and Nones.

    `shape` is the node's as far as it is known. Unless it is `final`, labels may add axes in front of it.
    """
    if labels is None:
        return ()
    if isinstance(labels, str | set | frozenset) or not np.iterable(plain(labels)):
        raise ModelError(
            f"labels must be an ordered sequence with one label per element, but got {labels!r}."
        )
    if not isinstance(labels, list | tuple) or not all(map(_could_be_axis, labels)):
        return (_axis_labels(labels),)
    if not isinstance(labels, _Axes) and _are_nested_labels(labels, shape, final):
        return (_axis_labels([tuple(map(_native, label)) for label in labels]),)
    return tuple(None if axis is None else _axis_labels(axis) for axis in labels)


def _could_be_axis(item: Any) -> bool:
    return item is None or (np.iterable(item) and not isinstance(item, str))


def _are_nested_labels(items: Sequence[Any], shape: Shape, final: bool) -> bool:
    """Whether sequences are labels such as (school, class), and not one sequence for each axis."""
    count = len(items)
    if count < 2 or not all(isinstance(item, list | tuple) for item in items):
        return False
    lengths = tuple(map(len, items))
    if len(set(lengths)) > 1 or shape[:count] == lengths:
        return False
    if shape[:1] == (count,) and (final or lengths[0] != count):
        return True
    return _look_nested(items)


def _look_nested(items: Sequence[Sequence[Any]]) -> bool:
    """The same where no shape decides. Tuples that could be either are axes if they are few, and else refused."""
    rows: list[Any] = [label_key(item) for item in items]
    tuples = all(isinstance(item, tuple) for item in items)
    many = len(rows) > _USUAL_AXES
    if len(set(rows)) == 1 or not (tuples or many):
        return False
    if len(rows) > _MOST_AXES or any(len(set(row)) < len(row) for row in rows):
        return True
    patterns = {tuple(map(_kind, row)) for row in rows}
    if any(len(set(pattern)) > 1 for pattern in patterns) and (many or len(patterns) == 1):
        return True
    if len(patterns) > 1:
        return False
    shares_a_part = any(len(set(column)) < len(rows) for column in zip(*rows, strict=True))
    if many and shares_a_part and len(set(rows)) == len(rows):
        return True
    if not (tuples and many) or len(rows[0]) > _USUAL_AXES:
        return False
    raise ModelError(
        f"labels could be {len(rows)} labels such as {items[0]!r}, or the labels of {len(rows)} axes. "
        f"Say which with size={len(rows)} or size={tuple(map(len, rows))}."
    )


def _kind(key: Any) -> type:
    return next((kind for kind in (str, Number, Time) if isinstance(key, kind)), object)


def _axis_labels(axis: Any) -> tuple[Hashable, ...]:
    labels = tuple(tuple(label) if isinstance(label, list) else label for label in items_of(axis))
    try:
        counts = Counter(map(label_key, labels))
    except TypeError as error:
        raise ModelError(f"a label must be text, a number, a date or a tuple of them ({error}).") from None
    if len(counts) < len(labels):
        label = next(label for label in labels if counts[label_key(label)] > 1)
        raise ModelError(
            f"the label {label!r} occurs {counts[label_key(label)]} times. Give each element its own label."
        )
    return labels


def fit_labels(labels: Labels, shape: Shape) -> Labels:
    """`labels` padded to one entry per axis of `shape`, whose lengths they must have."""
    lengths = tuple(None if axis is None else len(axis) for axis in labels)
    if len(labels) > len(shape) or any(n not in (None, m) for n, m in zip(lengths, shape, strict=False)):
        raise ModelError(f"its labels have lengths {lengths} but its shape is {shape}. Give one per element.")
    return _Axes((*labels, *[None] * (len(shape) - len(labels))))
