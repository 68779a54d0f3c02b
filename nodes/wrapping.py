"""The keywords that make one family from another, in the order in which they apply."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from nodes.errors import ModelError
from nodes.expressions.expr import Expr, as_expr
from nodes.family import Family
from nodes.increasing import Increasing
from nodes.numerics.backend import Shape
from nodes.restricted import Truncated
from nodes.signatures import BOUNDS
from nodes.weighted import Weighted
from nodes.zeros import ZEROS, WithZeros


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
    rescaled = draft.given.get("normalised", True)
    if not isinstance(rescaled, bool | np.bool_) or not sides:
        raise ModelError(
            f"normalised is {rescaled!r}. It is True or False, and says whether the density is rescaled between "
            "the bounds, so give lower= or upper= with it."
        )
    if draft.family.event_ndim:
        raise ModelError(f"only a univariate distribution can be truncated. Drop {sides[0]}=.")
    if not draft.family.proper and len(sides) == 2:
        raise ModelError(
            "with both bounds it is a proper distribution. Use Uniform, on the log scale if need be."
        )
    return Truncated(draft.family, sides, bool(rescaled))


def _with_zeros(draft: Draft) -> Family:
    keyword, *more = (key for key in ZEROS if key in draft.given)
    if more:
        raise ModelError("zero_inflation and hurdle both give 0 a probability. Give exactly one of them.")
    if draft.family.event_ndim or not draft.family.proper:
        raise ModelError(f"only a proper univariate distribution can have extra zeros. Drop {keyword}=.")
    if not draft.family.normalised:
        raise ModelError(f"{keyword} takes a share of a total of 1. Drop normalised=False.")
    return WithZeros(draft.family, keyword)


def _increasing(draft: Draft) -> Family:
    family = draft.family
    switch = draft.given["ordered"]
    if not isinstance(switch, bool | np.bool_):
        raise ModelError(f"ordered must be True or False, but got {switch!r}. It orders the last axis.")
    if not switch:
        return family
    if draft.observed is not None:
        raise ModelError(
            "only a latent node can be ordered. Drop ordered=; for data in ordered categories, use "
            "OrderedLogistic or OrderedProbit."
        )
    if family.event_ndim or family.parameter_ndim or family.support.discrete or family.point_mass:
        raise ModelError(
            "only a continuous univariate distribution can be ordered. Drop ordered=, and declare a first "
            "value and positive steps instead."
        )
    shape = draft.shape()
    if not shape:
        raise ModelError("ordered=True orders the last axis, but the node is a single value. Give size=.")
    return Increasing(family, draft.params, shape[-1]) if shape[-1] > 1 else family


def _weighted(draft: Draft) -> Family:
    if draft.observed is None or draft.family.event_ndim or not draft.family.proper:
        raise ModelError(
            "only data from a proper univariate distribution take weights. Drop weights=, or write the weighted "
            "log density as a Factor."
        )
    if as_expr(draft.given["weights"]).variables:
        raise ModelError(
            "weights must be known, since a power of a density is not normalised. Put the node in the spread instead."
        )
    return Weighted(draft.family)


WRAPPINGS = [
    Wrapping((*BOUNDS, "normalised"), _truncated),
    Wrapping(ZEROS, _with_zeros),
    Wrapping(("ordered",), _increasing),
    Wrapping(("weights",), _weighted),
]
"""Each keyword is also an entry of `Shared`, in `nodes/signatures.py`. Censoring comes after them all."""

WRAPPING_KEYWORDS = tuple(key for row in WRAPPINGS for key in row.keywords)
