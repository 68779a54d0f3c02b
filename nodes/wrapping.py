"""The keywords that make one family from another, in the order in which they apply."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nodes.errors import ModelError
from nodes.expressions.expr import Expr
from nodes.family import Family
from nodes.numerics.backend import Shape
from nodes.restricted import Truncated
from nodes.signatures import BOUNDS


class Draft(NamedTuple):
    """A node as far as it has been declared."""

    family: Family
    params: dict[str, Expr]
    observed: np.ndarray | None
    shape: Callable[[], Shape]
    """Gives the shape that the node would have with these parameters."""
    given: dict[str, Any]
    """The keywords of every row that were given, with their values as they were written."""


class Wrapping(NamedTuple):
    """A row applies if one of its `keywords` is given, and `wrap` then returns the new family.

    The node reads each keyword that is a parameter of the new family, and checks it against that parameter's limits.
    A row that has nothing to do, as for a switch that is off, returns the family that it was given.
    """

    keywords: tuple[str, ...]
    wrap: Callable[[Draft], Family]


def _truncated(draft: Draft) -> Family:
    sides = tuple(side for side in BOUNDS if side in draft.given)
    if draft.family.event_ndim:
        raise ModelError(f"only a univariate distribution can be truncated. Drop {sides[0]}=.")
    if not draft.family.proper and len(sides) == 2:
        raise ModelError(
            "with both bounds it is a proper distribution. Use Uniform, on the log scale if need be."
        )
    return Truncated(draft.family, sides)


WRAPPINGS = [
    Wrapping(BOUNDS, _truncated),
]
"""Each keyword is also an entry of `Shared`, in `nodes/signatures.py`. Censoring comes after them all."""

WRAPPING_KEYWORDS = tuple(key for row in WRAPPINGS for key in row.keywords)
