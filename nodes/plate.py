"""Names and labels for the elements of a node."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np

from nodes.errors import ModelError
from nodes.expressions.expr import Expr
from nodes.numerics.backend import Shape

Labels = tuple[tuple[Hashable, ...] | None, ...]
_LABELS_SHOWN = 5
"""Enough labels for a message to show their type and spelling."""


class Plate(Expr):
    """An expression with a name, and perhaps labels along its axes."""

    name: str
    labels: Labels
    """One entry per axis: its labels, or None."""

    @property
    def title(self) -> str:
        return repr(self.name)

    def at(self, labels: Any) -> Expr:
        """Look elements up by their labels along the first axis, as in ``effect.at(frame["school"])``.

        Parameters
        ----------
        labels : array_like
            One label or many, which may repeat.

        Returns
        -------
        Expr
            The element for each label, in the order given.

        Examples
        --------
        >>> import nodes as nd
        >>> effect = nd.Normal("effect", mean=0, sd=1, labels=["north", "south"])
        >>> print(effect.at(["south", "south", "north"]))
        <an expression in 'effect', shape (3,)>
        """
        if not self.labels or self.labels[0] is None:
            raise ModelError(f"{self.title} has no labels to look up. Declare it with labels=.")
        places = {label: i for i, label in enumerate(self.labels[0])}
        wanted = np.asarray(labels, dtype=object)
        for i, label in enumerate(wanted.flat):
            if label not in places:
                known = ", ".join(map(repr, self.labels[0][:_LABELS_SHOWN]))
                if len(places) > _LABELS_SHOWN:
                    known += ", ..."
                raise ModelError(
                    f"{self.title} has no label {label!r} (element {i} of the look-up). Its labels are {known}. "
                    "Add the label, or drop that row."
                )
        return self[np.array([places[label] for label in wanted.flat]).reshape(wanted.shape)]

    def element(self, position: int) -> Hashable:
        """The label, or else the index, at a flat position: None for a scalar, a tuple for several axes."""
        place = np.unravel_index(position, self.shape)
        parts = tuple(int(i) if axis is None else axis[i] for axis, i in zip(self.labels, place, strict=True))
        if not parts:
            return None
        return parts[0] if len(parts) == 1 else parts

    def element_name(self, position: int) -> str:
        """The element at a flat position, written as `theta[3]`."""
        element = self.element(position)
        if not self.shape:
            return self.name
        parts = element if self.ndim > 1 and isinstance(element, tuple) else (element,)
        return f"{self.name}[{', '.join(map(str, parts))}]"


def checked_name(name: Any, kind: str) -> str:
    """The name of a node, which must be text."""
    if not isinstance(name, str) or not name.strip():
        given = "none was given" if isinstance(name, str) else f"got {name!r}"
        raise ModelError(f'A node\'s name comes first and is text, but {given}. Write {kind}("name", ...).')
    return name


def read_labels(labels: Any) -> Labels:
    """Labels per axis, from one sequence (the first axis) or a sequence of sequences and Nones."""
    if labels is None:
        return ()
    if isinstance(labels, str | set | frozenset) or not np.iterable(labels):
        raise ModelError(
            f"labels must be an ordered sequence with one label per element, but got {labels!r}."
        )
    per_axis = isinstance(labels, list | tuple) and all(
        axis is None or (np.iterable(axis) and not isinstance(axis, str)) for axis in labels
    )
    axes = labels if per_axis else [labels]
    return tuple(None if axis is None else _axis_labels(axis) for axis in axes)


def _axis_labels(axis: Any) -> tuple[Hashable, ...]:
    labels = tuple(label.item() if isinstance(label, np.number | np.str_) else label for label in axis)
    for label, count in Counter(labels).items():
        if count > 1:
            raise ModelError(f"the label {label!r} occurs {count} times. Give each element its own label.")
    return labels


def fit_labels(labels: Labels, shape: Shape) -> Labels:
    """`labels` padded to one entry per axis of `shape`, whose lengths they must have."""
    lengths = tuple(None if axis is None else len(axis) for axis in labels)
    if len(labels) > len(shape) or any(n not in (None, m) for n, m in zip(lengths, shape, strict=False)):
        raise ModelError(f"its labels have lengths {lengths} but its shape is {shape}. Give one per element.")
    return (*labels, *[None] * (len(shape) - len(labels)))
