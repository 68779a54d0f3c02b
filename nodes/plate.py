"""Names and labels for the elements of a node."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from nodes.errors import ModelError
from nodes.expressions import indexing
from nodes.expressions.expr import Expr
from nodes.frames import name_of
from nodes.labels import LabelIndex, Labels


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
            One label or many, which may repeat. A date of any kind finds the same date of another. For labels
            that are tuples, a frame with a column for each part will do.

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
        index = LabelIndex(self.labels[0])
        wanted = index.split(labels)
        places = [index.find(label) for label in wanted.flat]
        if None in places:
            i = places.index(None)
            raise ModelError(
                f"{self.title} has no label {wanted.flat[i]!r} (element {i} of the look-up). Its labels are "
                f"{index.first_few()}. Add the label, or drop that row."
            )
        return indexing.index(self, np.array(places).reshape(wanted.shape), name_of(labels))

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
